//! Real clients.

use std::io::Write;
use std::net::{Shutdown, UdpSocket};

use domain::base::iana::{Rcode, Rtype};
use rstest::rstest;
use serde_json::json;

use crate::support::client::{PATIENCE, answers, ask, connect, framed, pointer, read_frame, receive, socket};
use crate::support::internet::in_namespace;
use crate::support::primary::SECRET;
use crate::support::update::{Update, add, delete, set, text};
use crate::support::{Daemon, Folder, HEAD, REVERSE, assert_contains, eventually, free_address, peers};

fn served(server: &Daemon, name: &str, rtype: Rtype) -> String {
    answers(&ask(server.address, name, rtype), rtype).join(" ")
}

#[rstest]
#[ignore = "needs nsupdate and delv"]
fn nsupdate_names_an_address_and_the_answer_validates(#[values("", "-v")] transport: &str) {
    let folder = Folder::with_client("");
    let (server, name) = (folder.serve(), pointer("2001:db8::25"));
    // With no `zone` line, it finds the zone by a signed question.
    let run = |lines: &str| folder.nsupdate(server.address, transport, lines);
    assert_eq!(run(&format!("prereq nxdomain {name}\nadd {name} 60 PTR mail.example.")).status, Some(0));
    folder.ok("nibbled keys ds --format delv > anchors");
    let validated = folder.ok(&format!("delv {} -a anchors +root={REVERSE} -x 2001:db8::25", server.at()));
    assert_contains(&validated, "; fully validated");
    assert_contains(&validated, "mail.example.");
    assert_contains(&run(&format!("prereq nxdomain {name}\ndel {name}")).stderr, "YXDOMAIN");
    assert_contains(&run("add ip-192-0-2-99.example.net 60 A 192.0.2.40").stderr, "REFUSED");
    assert_eq!(run(&format!("del {name}")).status, Some(0));
    assert_eq!(served(&server, &name, Rtype::PTR), "20010db8000000000000000000000025.user.example.net.");
    assert_contains(
        &server.log(),
        "refused an UPDATE by dhcp from 127.0.0.1: ip-192-0-2-99.example.net. A: a pool",
    );
}

#[test]
#[ignore = "needs kea-dhcp-ddns"]
fn kea_follows_leases_and_keeps_one_host_from_another_s_name() {
    let folder = Folder::with_client("");
    let (server, address) = (folder.serve(), free_address());
    let servers = json!([{"ip-address": "127.0.0.1", "port": server.address.port()}]);
    let domain = |name: &str| json!({"name": format!("{name}."), "key-name": "dhcp", "dns-servers": servers});
    let config = json!({"DhcpDdns": {
        "ip-address": "127.0.0.1", "port": address.port(), "dns-server-timeout": 10_000,
        "tsig-keys": [{"name": "dhcp", "algorithm": "HMAC-SHA256", "secret": SECRET}],
        "forward-ddns": {"ddns-domains": [domain("example.net")]},
        "reverse-ddns": {"ddns-domains": [domain("2.0.192.in-addr.arpa"), domain(REVERSE)]},
        "loggers": [{"name": "kea-dhcp-ddns", "severity": "INFO", "output_options": [{"output": "stdout"}]}],
    }});
    folder.write("kea.json", &config.to_string());
    let kea = folder.spawn("env KEA_PIDFILE_DIR=. KEA_LOCKFILE_DIR=. kea-dhcp-ddns -c kea.json", address);
    eventually("Kea's socket", || {
        kea.log().contains("DHCP_DDNS_STARTED").then(|| UdpSocket::bind(address).err())?
    });
    let succeeds = |host: &str, ip: &str, owner: char, has_ended: bool| {
        let request = json!({
            "change-type": u8::from(has_ended), "forward-change": true, "reverse-change": true,
            "fqdn": format!("{host}.example.net."), "ip-address": ip, "dhcid": format!("000101{}", owner.to_string().repeat(64)),
            "lease-expires-on": "20400101000000", "lease-length": 1200, "use-conflict-resolution": true,
        });
        let before = kea.log().len();
        socket(address, PATIENCE).send(&framed(request.to_string().as_bytes())).unwrap();
        let ends = ["_SUCCEEDED", "DHCP_DDNS_ADD_FAILED", "DHCP_DDNS_REMOVE_FAILED"];
        eventually("Kea's verdict", || ends.iter().position(|end| kea.log()[before..].contains(end))) == 0
    };
    assert!(succeeds("laptop", "192.0.2.35", 'A', false) && succeeds("laptop", "192.0.2.36", 'A', false));
    assert!(
        !succeeds("laptop", "192.0.2.37", 'B', false) && !succeeds("ip-192-0-2-99", "192.0.2.37", 'B', false)
    );
    assert!(succeeds("phone", "2001:db8:ac3e::25", 'C', false));
    let pointers = |ip| served(&server, &pointer(ip), Rtype::PTR);
    assert_eq!(served(&server, "laptop.example.net", Rtype::A), "192.0.2.36");
    assert_eq!(
        ["192.0.2.36", "192.0.2.37", "2001:db8:ac3e::25"].map(pointers),
        ["laptop.example.net.", "ip-192-0-2-37.example.net.", "phone.example.net."]
    );
    assert!(succeeds("laptop", "192.0.2.36", 'A', true));
    assert_eq!(ask(server.address, "laptop.example.net", Rtype::A).header().rcode(), Rcode::NXDOMAIN);
    assert_eq!(pointers("192.0.2.36"), "ip-192-0-2-36.example.net.");
}

#[test]
#[ignore = "needs dig and nsupdate"]
fn a_transfer_has_the_file_and_the_changes_and_nothing_computed() {
    let folder = Folder::with_client("");
    let mut server = folder.serve();
    let zone = "2.0.192.in-addr.arpa.";
    let soa =
        |serial| format!("{zone} 3600 IN SOA ns.example. admin.example. {serial} 7200 3600 1209600 600");
    let [old, new] =
        [format!("7.{zone} 3600 IN PTR seven.example."), format!("7.{zone} 60 IN PTR new.example.")];
    folder.nsupdate(server.address, "", &format!("del 7.{zone}\nadd 7.{zone} 60 PTR new.example."));
    set(server.address, "other", "zone");
    let (address, whole) = (server.address, |serial| {
        [soa(serial), format!("{zone} 3600 IN NS ns.example."), new.clone(), soa(serial)]
    });
    let transfer = |kind: &str| folder.transfer(address, &format!("{zone} {kind}"));
    assert_eq!(transfer("AXFR"), whole(2));
    assert_eq!(transfer("IXFR=1"), [soa(2), soa(1), old, soa(2), new.clone(), soa(2)]);
    assert_eq!([transfer("IXFR=2"), transfer("IXFR=1 +notcp")], [[soa(2)], [soa(2)]]);
    assert_eq!(transfer("IXFR=0"), whole(2));
    // The log does not hold what an edit of the file has changed.
    folder.write("v4.zone", &folder.read("v4.zone").replace(" 1 7200", " 9 7200"));
    server.signal(nix::sys::signal::Signal::SIGHUP);
    server.wait_for("reloaded");
    assert_eq!(transfer("IXFR=2"), whole(9));
    assert_contains(&folder.ok(&format!("dig {} {zone} AXFR", server.at())), "Transfer failed");
}

#[test]
#[ignore = "needs named and dig"]
fn bind_follows_a_large_zone_by_signed_transfers() {
    let (folder, home, address) = (Folder::with_client(""), Folder::new(), free_address());
    folder.write("forward.zone", &format!("{HEAD}$GENERATE 1-5000 host-$ TXT \"in the file\"\n"));
    let server = folder.serve();
    let config = format!(
        "options {{ directory \".\"; pid-file none; session-keyfile none; recursion no; dnssec-validation no; notify no;
            listen-on port {} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }}; allow-transfer {{ any; }}; max-refresh-time 1; min-refresh-time 1; }};
        controls {{ }}; key dhcp {{ algorithm hmac-sha256; secret \"{SECRET}\"; }};
        zone example.net {{ type secondary; primaries {{ 127.0.0.1 port {} key dhcp; }}; }};",
        address.port(),
        server.address.port()
    );
    home.write("named.conf", &config);
    let mut bind = peers::start(&home, "named -g -n 1 -c named.conf", address, "example.net");
    bind.wait_for("Transfer completed");
    // It is longer than a question may be, and than one message of a transfer.
    let edits: Vec<_> =
        (1..=600).flat_map(|n| [delete(&format!("host-{n}")), add(&format!("new-{n}"), "changed")]).collect();
    assert_eq!(Update::new(&[], &edits).send_on(&mut connect(server.address)), Some(Rcode::NOERROR));
    set(server.address, "new-1", "again");
    eventually("the second change", || (text(address, "new-1") == "again").then_some(()));
    let [ours, theirs] = [server.address, address].map(|at| {
        let mut lines = folder.transfer(at, "example.net AXFR");
        lines.sort();
        lines
    });
    assert_eq!((ours.len(), &ours), (5003, &theirs));
    assert_eq!(
        bind.log().lines().filter(|line| line.contains("completed") && line.contains(" 5003 ")).count(),
        1,
        "the changes came by AXFR"
    );
}

#[test]
fn updates_on_one_connection_are_carried_out_in_order_even_after_its_end() {
    let folder = Folder::with_client("");
    let server = folder.serve();
    let updates: Vec<_> =
        (0..300).map(|n| Update::new(&[], &[delete("a"), add("a", &n.to_string())])).collect();
    let mut stream = connect(server.address);
    stream.write_all(&updates.iter().flat_map(|update| framed(&update.wire)).collect::<Vec<_>>()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    for update in updates {
        assert_eq!(update.rcode(read_frame(&mut stream).unwrap()), Rcode::NOERROR);
    }
    assert_eq!(text(server.address, "a"), "299");
}

#[test]
#[ignore = "needs a network namespace"]
fn a_wildcard_listener_replies_to_an_update_from_the_address_that_was_asked() {
    in_namespace(
        "changes::clients::a_wildcard_listener_replies_to_an_update_from_the_address_that_was_asked",
        || {
            let folder = Folder::with_client("listen = ['0.0.0.0:0']");
            let server = folder.serve();
            let (client, update) = (
                socket(([127, 0, 0, 9], server.address.port()).into(), PATIENCE),
                Update::new(&[], &[add("a", "b")]),
            );
            client.send(&update.wire).unwrap();
            assert_eq!(update.rcode(receive(&client).unwrap()), Rcode::NOERROR);
        },
    );
}
