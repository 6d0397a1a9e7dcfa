//! Following BIND and Knot.

use std::net::SocketAddr;
use std::thread;
use std::time::Duration;

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;
use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};
use rstest::rstest;

use super::{add_to_zone, node, under_faketime};
use crate::support::client::{answers, ask, pointer};
use crate::support::primary::SECRET;
use crate::support::{Daemon, Folder, HEAD, HOST, REVERSE, assert_contains, eventually, free_address, peers};

type SetUp = fn(&Folder, SocketAddr, [SocketAddr; 2]) -> &'static str;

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
fn an_update_reaches_two_nodes_and_survives_a_crash(#[case] set_up: SetUp) {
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
    // Polling would take two hours, so this shows that the NOTIFY was acted on.
    wait_for(&nodes, "2001:db8::25", "mail.example.");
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

/// A primary with these records, and the files of a node that follows it.
fn pair(set_up: SetUp, records: &str, edit: impl Fn(String) -> String) -> (Folder, Daemon, Folder) {
    let (home, address, listen) = (Folder::new(), free_address(), free_address());
    home.write("primary.zone", &format!("{HEAD}{records}"));
    let line = set_up(&home, address, [listen, free_address()]);
    let config = line.rsplit(' ').next().unwrap();
    home.write(config, &edit(home.read(config)));
    let primary = peers::start(&home, line, address, REVERSE);
    (home, primary, node(&listen.to_string(), REVERSE, &[address]))
}

fn update(home: &Folder, primary: &Daemon, lines: &str) {
    home.write(
        "update",
        &format!("server 127.0.0.1 {}\nzone {REVERSE}\n{lines}send\n", primary.address.port()),
    );
    home.ok(&format!("nsupdate -y hmac-sha256:xfr:{SECRET} update"));
}

fn serial(soa: &str) -> Option<u32> {
    soa.split_whitespace().rev().nth(4)?.parse().ok()
}

fn served_serial(server: &Daemon) -> Option<u32> {
    serial(answers(&ask(server.address, REVERSE, Rtype::SOA), Rtype::SOA).first()?)
}

fn wait_until_level(server: &Daemon, primary: &Daemon) {
    eventually("the primary's serial", || {
        served_serial(server).filter(|ours| Some(*ours) == served_serial(primary))
    });
}

fn random_update(random: &mut TestRng) -> String {
    let depth = random.random_range(1..=3);
    let owner: String = (0..depth).map(|_| format!("{}.", random.random_range(0..4))).collect();
    let (ttl, value) = (60 * random.random_range(1..4), random.random_range(0..3));
    match random.random_range(0..12) {
        0..4 => format!("add {owner}{REVERSE} {ttl} PTR Host{value}.example."),
        4..6 => format!("add {owner}{REVERSE} {ttl} TXT \"{}\"", value.to_string().repeat(200)),
        6 => format!("add {owner}{REVERSE} {ttl} NS ns{value}.example."),
        7 => format!("del {owner}{REVERSE} NS"),
        8..10 => format!("del {owner}{REVERSE} PTR host{value}.example."),
        10 => format!("del {owner}{REVERSE}"),
        _ => format!("del {}.f.{REVERSE}", random.random_range(1..=600)),
    }
}

#[rstest]
#[case::knot(knot)]
#[case::bind(bind)]
#[ignore = "needs knotd, named, nsupdate, dig and named-compilezone"]
fn random_updates_and_crashes_leave_the_primary_s_data(#[case] set_up: SetUp) {
    let records: String = (1..=600).map(|n| format!("{n}.f PTR host-{n}.example.\n")).collect();
    let (home, primary, folder) =
        pair(set_up, &records, |config| config.replace("signing: on", "signing: off"));
    let (mut random, mut server) = (TestRng::deterministic_rng(RngAlgorithm::ChaCha), folder.serve());
    wait_until_level(&server, &primary);
    let mut journals = 0;
    for _ in 0..25 {
        let lines: String = (0..20).map(|_| random_update(&mut random) + "\nsend\n").collect();
        let served = thread::scope(|scope| {
            scope.spawn(|| update(&home, &primary, &lines));
            thread::sleep(Duration::from_millis(random.random_range(0..300)));
            let served = served_serial(&server);
            server.stop(Signal::SIGKILL);
            served
        });
        assert!(!server.log().contains("IXFR of"), "a change did not apply");
        let saved = folder.ok(&format!("nibbled lookup {REVERSE} SOA | grep -m1 'IN SOA'"));
        assert!(
            served.is_some() && serial(&saved) >= served,
            "{served:?} was served, and this saved: {saved}"
        );
        journals += usize::from(folder.path("state/copy.zone.journal").exists());
        server = folder.serve();
    }
    wait_until_level(&server, &primary);
    assert!(server.stop(Signal::SIGTERM).success() && journals > 5);
    folder.ok(&format!(
        "dig {} -y hmac-sha256:xfr:{SECRET} {REVERSE} AXFR | grep -v TSIG > axfr",
        primary.at()
    ));
    let [ours, theirs] = ["state/copy.zone", "axfr"].map(|file| {
        folder.ok(&format!("named-compilezone -q -i none -k ignore -o - {REVERSE} {file}")).to_lowercase()
    });
    assert!(ours.lines().count() > 600);
    assert_eq!(ours, theirs);
}

#[test]
#[ignore = "needs named"]
fn a_primary_that_allows_only_transfers_from_one_address_is_followed() {
    let closed = "allow-query { none; }; allow-transfer { 127.0.0.7; };";
    let (home, primary, folder) = pair(bind, "", |config| {
        config.replace("allow-update { key xfr; }; allow-transfer { key xfr; };", closed)
    });
    let mut server = folder.serve();
    server.wait_for("it refuses the SOA query, and a zone transfer fails too: the reply is REFUSED");
    add_to_zone(&folder, "transfer_source = '127.0.0.7'");
    server.signal(Signal::SIGHUP);
    server.wait_for("by AXFR");
    // BIND takes no update from where it takes no question.
    home.write("primary.zone", &(HEAD.replace(" 1 ", " 2 ") + "1 PTR a.\n"));
    primary.signal(Signal::SIGHUP);
    eventually("the new serial", || served_serial(&server).filter(|serial| *serial == 2));
    folder.ok("touch -d '1 day ago' state/copy.zone");
    let transfers = || server.metric("nibbled_transfers_total{kind=\"axfr\",result=\"success\"}");
    server.signal(Signal::SIGHUP);
    eventually("a confirmation", || {
        Some(folder.ok("find state/copy.zone -mmin -9")).filter(|found| !found.is_empty())
    });
    assert_eq!(transfers(), 2);
}

#[test]
#[ignore = "needs named, nsupdate and dig"]
fn a_wide_span_gives_way_to_a_transferred_name() {
    let (home, primary, folder) = pair(bind, "", |config| config);
    folder.deny_widely();
    let server = folder.serve();
    let is_wide = |change: &str| {
        update(&home, &primary, &format!("{change}\n"));
        wait_until_level(&server, &primary);
        let proof = folder.ok(&format!("dig {} +dnssec xyz.{REVERSE}", server.at()));
        assert_contains(&proof, "NXDOMAIN");
        proof.contains("x\\255")
    };
    assert!(is_wide(&format!("add w.{REVERSE} 60 TXT a")));
    assert!(!is_wide(&format!("add a.xa.{REVERSE} 60 TXT a")));
    assert!(is_wide(&format!("delete a.xa.{REVERSE}")));
}

#[test]
#[ignore = "needs named, nsupdate and dig"]
fn a_primary_s_request_to_delete_the_ds_is_not_passed_on() {
    let records = "@ CDS 0 0 0 00\n@ CDNSKEY 0 3 0 AA==\n";
    let (home, primary, folder) = pair(bind, records, |config| config);
    let server = folder.serve();
    wait_until_level(&server, &primary);
    update(&home, &primary, &format!("add 1.{REVERSE} 60 PTR a.\n"));
    wait_until_level(&server, &primary);
    let [ours, theirs] =
        [&server, &primary].map(|at| folder.ok(&format!("dig {} +short {REVERSE} CDS", at.at())));
    assert!(theirs == "0 0 0 00\n" && ours.contains(" 13 2 "), "{ours}");
    assert_eq!(server.log().matches("CDS and CDNSKEY records are dropped").count(), 1);
}

#[rstest]
#[ignore = "needs knotd, named and faketime"]
fn a_wrong_clock_is_named_as_the_cause(#[values(knot, bind)] set_up: SetUp) {
    let (_home, _primary, folder) = pair(set_up, "", |config| config);
    let log = under_faketime(&folder, "+1050").wait_for("cannot refresh");
    assert_contains(&log, "TSIG: BADTIME, the clocks differ: the sender's is 10");
    assert_contains(&log, " s behind this host's");
}
