//! Zones that come from a primary.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::{PATIENCE, answers, ask, pointer, query, receive};
use crate::support::primary::{Conduct, Primary, SECRET};
use crate::support::{Daemon, Folder, HEAD, HOST, REVERSE, assert_contains, eventually, free_address, peers};

/// A node with one secondary zone, beside a zone from a file.
fn node(listen: &str, zone: &str, primaries: &[SocketAddr]) -> Folder {
    let (folder, primaries) = (Folder::new(), primaries.iter().map(ToString::to_string).collect::<Vec<_>>());
    folder.write("xfr.secret", SECRET);
    let config = format!(
        "[server]\nlisten = ['{listen}']\nmetrics = '127.0.0.1:0'
        [[zone]]\nname = '{zone}'\nfile = 'state/copy.zone'\nprimaries = {primaries:?}\ntsig = 'xfr'\nmax_transfer_mib = 1
        [[zone]]\nname = 'user.example.net'\nfile = 'bare.zone'
        [[tsig]]\nname = 'xfr'\nsecret_file = 'xfr.secret'
        [[pool]]\nprefix = '2001:db8::/32'\nname = '{{hex}}.user.example.net'"
    );
    folder.write("nibbled.toml", &config);
    folder.ok("nibbled keys generate");
    folder
}

fn texts(server: &Daemon) -> Vec<String> {
    answers(&ask(server.address, "example.net", Rtype::TXT), Rtype::TXT)
}

fn wait_for_version(server: &Daemon, serial: u32) {
    eventually("the transfer", || (texts(server) == [format!("\"version {serial}\"")]).then_some(()));
}

fn rcode(server: &Daemon, name: &str) -> Rcode {
    ask(server.address, name, Rtype::SOA).header().rcode()
}

#[rstest]
#[case(Conduct::CutShort, "closed early")]
#[case(Conduct::Tampered, "TSIG: ")]
#[case(Conduct::LastUnsigned, "TSIG: ")]
#[case(Conduct::Invalid, "both a CNAME")]
#[case(Conduct::Huge, "larger than max_transfer_mib")]
fn a_bad_transfer_changes_nothing(#[case] conduct: Conduct, #[case] cause: &str) {
    let primary = Primary::start(Conduct::Honest, 3600);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    let mut server = folder.serve();
    wait_for_version(&server, 1);
    let copy = folder.read("state/copy.zone");
    primary.set(2, conduct);
    server.wait_for(cause);
    assert_eq!((texts(&server), folder.read("state/copy.zone")), (vec!["\"version 1\"".into()], copy));
    assert!(server.metric("nibbled_transfers_total{kind=\"axfr\",result=\"failure\"}") > 0);
    primary.set(2, Conduct::Honest);
    wait_for_version(&server, 2);
}

#[test]
fn a_zone_is_served_only_while_it_has_a_current_copy() {
    let (primary, silent) = (Primary::start(Conduct::Down, 3), UdpSocket::bind("127.0.0.1:0").unwrap());
    let folder = node("127.0.0.1:0", "example.net", &[silent.local_addr().unwrap(), primary.address]);
    folder.write("state/copy.zone", "broken");
    let server = folder.serve();
    assert_eq!([rcode(&server, "example.net"), rcode(&server, HOST)], [Rcode::SERVFAIL, Rcode::NOERROR]);
    primary.set(9, Conduct::Honest);
    wait_for_version(&server, 9);
    primary.set(9, Conduct::Down);
    eventually("the copy to expire", || (rcode(&server, "example.net") == Rcode::SERVFAIL).then_some(()));
    drop(server);
    let server = folder.serve();
    assert_eq!(
        (rcode(&server, "example.net"), server.metric("nibbled_zone_available{zone=\"example.net.\"}")),
        (Rcode::SERVFAIL, 0)
    );
    primary.set(5, Conduct::Honest);
    wait_for_version(&server, 5);
}

#[test]
fn a_stalled_transfer_does_not_hold_up_another_primary() {
    let (slow, sound) = (Primary::start(Conduct::Stalled, 3600), Primary::start(Conduct::Down, 3600));
    let folder = node("127.0.0.1:0", "example.net", &[slow.address, sound.address]);
    let server = folder.serve();
    eventually("the transfer to stall", || (!slow.stalled.lock().unwrap().is_empty()).then_some(()));
    sound.set(1, Conduct::Honest);
    wait_for_version(&server, 1);
    assert_eq!(server.metric("nibbled_transfers_total{kind=\"axfr\",result=\"failure\"}"), 0);
}

#[test]
fn a_copy_that_is_behind_or_damaged_is_saved_again() {
    let primary = Primary::start(Conduct::Honest, 3600);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    let mut server = folder.serve();
    let wait_for_copy = |text: &str| {
        let read = || std::fs::read_to_string(folder.path("state/copy.zone")).ok();
        eventually(text, || read().filter(|copy| copy.contains(text)))
    };
    wait_for_copy("version 1");
    // No file can be renamed over a folder.
    folder.ok("cp state/copy.zone old; until mkdir state/copy.zone; do rm state/copy.zone; done");
    primary.set(2, Conduct::Honest);
    wait_for_version(&server, 2);
    server.wait_for("a restart would lose this version");
    folder.ok("rmdir state/copy.zone && mv old state/copy.zone");
    wait_for_copy("version 2");
    folder.write("state/copy.zone", "damaged");
    wait_for_copy("version 2");
}

#[test]
fn removing_the_copy_forces_a_transfer_of_any_serial() {
    let primary = Primary::start(Conduct::Down, 3600);
    primary.set(9, Conduct::Honest);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    let mut server = folder.serve();
    wait_for_version(&server, 9);
    primary.set(5, Conduct::Honest);
    server.wait_for("its serial 5 is older than 9");
    folder.ok("rm state/copy.zone");
    server.signal(Signal::SIGHUP);
    wait_for_version(&server, 5);
}

#[rstest]
#[case("127.0.0.1:0", "example.net", Rcode::NOERROR)]
#[case("127.0.0.2:0", "example.net", Rcode::REFUSED)]
#[case("127.0.0.1:0", "user.example.net", Rcode::REFUSED)]
fn only_a_zone_s_primary_may_notify(#[case] from: &str, #[case] zone: &str, #[case] rcode: Rcode) {
    let folder = node("127.0.0.1:0", "example.net", &[free_address()]);
    let (server, socket, mut notify) =
        (folder.serve(), UdpSocket::bind(from).unwrap(), query(1, zone, Rtype::SOA));
    notify[2] = 4 << 3;
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send_to(&notify, server.address).unwrap();
    assert_eq!(receive(&socket).unwrap().header().rcode(), rcode);
}

#[rstest]
#[case(SECRET, "status: NOERROR")]
#[case("d3Jvbmc=", "BADSIG")]
#[ignore = "needs dig"]
fn a_signed_notify_is_verified(#[case] secret: &str, #[case] verdict: &str) {
    let folder = node("127.0.0.1:0", "example.net", &[free_address()]);
    let server = folder.serve();
    let reply =
        folder.ok(&format!("dig {} +opcode=notify -y hmac-sha256:xfr:{secret} example.net SOA", server.at()));
    assert_contains(&reply, verdict);
    assert_eq!(reply.contains("Couldn't verify"), secret != SECRET, "{reply}");
}

fn knot(folder: &Folder, address: SocketAddr, nodes: [SocketAddr; 2]) -> &'static str {
    let (at, here) = (
        |address: SocketAddr| format!("127.0.0.1@{}", address.port()),
        folder.path("").display().to_string(),
    );
    let remotes: String =
        (0..2).map(|n| format!("  - id: n{n}\n    address: {}\n    key: xfr\n", at(nodes[n]))).collect();
    let config = format!(
        "server:\n  listen: {}\n  rundir: {here}\ndatabase:\n  storage: {here}
key:\n  - id: xfr\n    algorithm: hmac-sha256\n    secret: {SECRET}\nremote:\n{remotes}acl:
  - id: keyed\n    key: xfr\n    action: [transfer, update]
zone:\n  - domain: {REVERSE}\n    file: {here}/primary.zone\n    acl: keyed\n    notify: [n0, n1]\n    dnssec-signing: on\n",
        at(address)
    );
    folder.write("knot.conf", &config);
    "knotd -c knot.conf"
}

fn bind(folder: &Folder, address: SocketAddr, nodes: [SocketAddr; 2]) -> &'static str {
    let config = format!(
        "options {{ directory \"{}\"; pid-file none; session-keyfile none; listen-on port {} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
            recursion no; dnssec-validation no; notify explicit; notify-delay 0; max-ixfr-ratio unlimited; }};
        controls {{ }}; key xfr {{ algorithm hmac-sha256; secret \"{SECRET}\"; }};
        zone \"{REVERSE}\" {{ type primary; file \"primary.zone\"; allow-update {{ key xfr; }}; allow-transfer {{ key xfr; }};
            also-notify {{ 127.0.0.1 port {}; 127.0.0.1 port {} key xfr; }}; }};",
        folder.path("").display(),
        address.port(),
        nodes[0].port(),
        nodes[1].port()
    );
    folder.write("named.conf", &config);
    "named -g -n 1 -c named.conf"
}

#[rstest]
#[case::knot(knot)]
#[case::bind(bind)]
#[ignore = "needs knotd, named, nsupdate and delv"]
fn an_update_reaches_two_nodes_and_survives_a_crash(
    #[case] set_up: fn(&Folder, SocketAddr, [SocketAddr; 2]) -> &'static str,
) {
    let (home, address, addresses) = (Folder::new(), free_address(), [free_address(), free_address()]);
    home.write("primary.zone", &format!("{HEAD}{}. PTR old.example.\n", pointer("2001:db8::1")));
    let primary = peers::start(&home, set_up(&home, address, addresses), address, REVERSE);
    let folders = addresses.map(|listen| node(&listen.to_string(), REVERSE, &[address]));
    folders[1].ok(&format!("rm -r keys && cp -a {} keys", folders[0].path("keys").display()));
    let name_of = |node: &Daemon, ip| answers(&ask(node.address, &pointer(ip), Rtype::PTR), Rtype::PTR);
    let wait_for = |nodes: &[Daemon; 2], ip, name: &str| {
        eventually(name, || nodes.iter().all(|node| name_of(node, ip) == [name]).then_some(()));
    };
    let mut nodes = folders.each_ref().map(Folder::serve);
    wait_for(&nodes, "2001:db8::1", "old.example.");

    let (old, new) = (pointer("2001:db8::1"), pointer("2001:db8::25"));
    let update = format!(
        "server 127.0.0.1 {}\nzone {REVERSE}\ndel {old} PTR\nadd {new} 60 PTR mail.example.\nsend\n",
        address.port()
    );
    home.write("update", &update);
    home.ok(&format!("nsupdate -y hmac-sha256:xfr:{SECRET} update"));
    let sent = Instant::now();
    wait_for(&nodes, "2001:db8::25", "mail.example.");
    println!("both nodes had the update after {:?}", sent.elapsed());
    // Polling would take two hours, so this shows that the NOTIFY was acted on.
    assert!(sent.elapsed() < Duration::from_secs(2));
    nodes.iter_mut().for_each(|node| drop(node.wait_for("by IXFR")));

    home.write("anchors", &folders[0].ok("nibbled keys ds --format delv"));
    let check = |nodes: &[Daemon; 2]| {
        for node in nodes {
            let validated =
                home.ok(&format!("delv {} -a anchors +root={REVERSE} -x 2001:db8::25", node.at()));
            assert!(
                validated.contains("; fully validated") && validated.contains("mail.example."),
                "{validated}"
            );
            assert_eq!(name_of(node, "2001:db8::1"), [format!("{HOST}.")]);
        }
    };
    check(&nodes);
    drop(primary);
    nodes.iter_mut().for_each(|node| assert!(!node.stop(Signal::SIGKILL).success()));
    check(&folders.each_ref().map(Folder::serve));
}
