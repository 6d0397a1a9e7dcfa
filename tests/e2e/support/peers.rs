//! Other DNS servers, set up to talk to loopback only.

use std::net::SocketAddr;
use std::time::Duration;

use domain::base::iana::Rtype;

use super::client::try_ask;
use super::{Daemon, Folder, eventually, free_address};

/// Starts a peer, and returns once it answers a question for `name`.
pub fn start(folder: &Folder, line: &str, address: SocketAddr, name: &str) -> Daemon {
    let daemon = folder.spawn(line, address);
    eventually(line, || try_ask(address, name, Rtype::SOA, Duration::from_millis(200)));
    daemon
}

/// A strict validating Unbound. `stubs` says where each zone is served, and `anchors` is DS records.
/// A zone with no servers is looked up from the root, at 127.0.0.1.
pub fn unbound(folder: &Folder, stubs: &[(&str, Vec<SocketAddr>)], anchors: &str) -> Daemon {
    let address = free_address();
    let stub = |(zone, servers): &(&str, Vec<SocketAddr>)| {
        let addresses: String =
            servers.iter().map(|at| format!(" stub-addr: {}@{}\n", at.ip(), at.port())).collect();
        let stub = if servers.is_empty() {
            String::new()
        } else {
            format!("stub-zone:\n name: {zone}\n{addresses}")
        };
        format!("server:\n local-zone: {zone}. nodefault\n{stub}")
    };
    let anchors: String = anchors.lines().map(|ds| format!(" trust-anchor: \"{ds}\"\n")).collect();
    folder.write("hints", ". 3600 NS root.\nroot. 3600 A 127.0.0.1\n");
    let config = format!(
        "server:\n interface: 127.0.0.1@{}\n directory: \"{}\"\n chroot: \"\"\n username: \"\"\n pidfile: \"\"
 use-syslog: no\n val-log-level: 2\n root-hints: hints\n do-not-query-localhost: no\n do-ip6: no
 outgoing-interface: 127.0.0.1\n qname-minimisation-strict: yes\n aggressive-nsec: yes\n harden-below-nxdomain: yes
 harden-algo-downgrade: yes\n trust-anchor-signaling: no\n{anchors}{}",
        address.port(),
        folder.path("").display(),
        stubs.iter().map(stub).collect::<String>()
    );
    folder.write("unbound.conf", &config);
    start(folder, "unbound -d -c unbound.conf", address, "localhost")
}
