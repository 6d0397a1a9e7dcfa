//! Zones that come from a primary.

mod notify;
mod real;

use std::net::{SocketAddr, UdpSocket};

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::{answers, ask};
use crate::support::primary::{Conduct, Primary, SECRET};
use crate::support::{Daemon, Folder, HOST, assert_contains, eventually, faketime, free_address};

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

/// Adds a line to the secondary zone's table.
fn add_to_zone(folder: &Folder, line: &str) {
    folder.write(
        "nibbled.toml",
        &folder.read("nibbled.toml").replace("tsig = 'xfr'", &format!("tsig = 'xfr'\n{line}")),
    );
}

/// A node whose wall clock is off by what the file `clock` says, which starts as `offset`.
fn under_faketime(folder: &Folder, offset: &str) -> Daemon {
    folder.write("clock", offset);
    folder.start(&format!("{} nibbled serve", faketime("FAKETIME_TIMESTAMP_FILE=clock FAKETIME_NO_CACHE=1")))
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
    let mut server = folder.serve();
    assert_eq!([rcode(&server, "example.net"), rcode(&server, HOST)], [Rcode::SERVFAIL, Rcode::NOERROR]);
    primary.set(9, Conduct::Honest);
    wait_for_version(&server, 9);
    primary.set(9, Conduct::Down);
    server.wait_for("the copy of example.net. has expired");
    assert_eq!(rcode(&server, "example.net"), Rcode::SERVFAIL);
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

#[test]
fn a_copy_that_could_never_be_saved_does_not_let_the_serial_go_back() {
    let primary = Primary::start(Conduct::Down, 3600);
    primary.set(10, Conduct::Honest);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    folder.ok("ln -s nowhere/at/all state");
    let mut server = folder.serve();
    server.wait_for("a restart would lose this version");
    primary.set(5, Conduct::Honest);
    server.wait_for("its serial 5 is older than 10");
    assert_eq!(texts(&server), ["\"version 10\""]);
}

#[test]
fn each_primary_s_failure_is_logged() {
    let (dead, primary) = (free_address(), Primary::start(Conduct::Invalid, 3600));
    let folder = node("127.0.0.1:0", "example.net", &[dead, primary.address]);
    let mut server = folder.serve();
    server.wait_for(&format!("from {}: example.net. cannot have both a CNAME", primary.address));
    primary.set(1, Conduct::Tampered);
    let log = server.wait_for(&format!("from {}: TSIG", primary.address));
    assert_contains(&log, &format!("from {dead}: Connection refused"));
}

#[test]
fn an_expire_of_zero_is_lengthened() {
    let primary = Primary::start(Conduct::Honest, 0);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    let mut server = folder.serve();
    server.wait_for("the SOA's expire of 0 s leaves no time to refresh, and counts as 900 s");
    assert!(server.metric("nibbled_zone_expiry_seconds{zone=\"example.net.\"}") > 800);
}

#[test]
#[ignore = "needs faketime"]
fn a_step_of_the_clock_expires_no_zone() {
    let primary = Primary::start(Conduct::Honest, 3600);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    let mut server = under_faketime(&folder, "+0");
    wait_for_version(&server, 1);
    primary.set(1, Conduct::Down);
    folder.write("clock", "+86400");
    server.wait_for("the clock has stepped forward by 86400 s");
    wait_for_version(&server, 1);
    assert!((3500..=3601).contains(&server.metric("nibbled_zone_expiry_seconds{zone=\"example.net.\"}")));
}

#[test]
fn faulty_records_are_left_out_and_counted_over_a_restart() {
    let primary = Primary::start(Conduct::Sloppy, 3600);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    for _ in 0..2 {
        let mut server = folder.serve();
        server.wait_for("*.example.net. NS: a wildcard cannot be delegated; the record is left out");
        wait_for_version(&server, 1);
        assert_eq!(server.metric("nibbled_zone_records_left_out{zone=\"example.net.\"}"), 3);
        assert_eq!(rcode(&server, "other.example.net"), Rcode::NXDOMAIN);
        primary.set(1, Conduct::Down);
    }
}

#[test]
fn an_endless_transfer_takes_less_than_three_times_its_limit() {
    let primary = Primary::start(Conduct::Honest, 3600);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    folder.write("nibbled.toml", &folder.read("nibbled.toml").replace("_mib = 1", "_mib = 8"));
    let mut server = folder.serve();
    wait_for_version(&server, 1);
    let before = server.peak_kib();
    primary.set(2, Conduct::Endless);
    server.wait_for("larger than max_transfer_mib");
    assert!(server.peak_kib() - before < 3 * 8 * 1024, "from {before} to {} KiB", server.peak_kib());
}

#[test]
fn an_rrset_gets_its_ttl_back_even_over_a_restart() {
    let primary = Primary::start(Conduct::Honest, 3600);
    let folder = node("127.0.0.1:0", "example.net", &[primary.address]);
    for (serial, ttl) in [(1, 60), (2, 5), (3, 60)] {
        primary.set(serial, Conduct::Leasing);
        let mut server = folder.serve();
        server.wait_for(&format!("XFR serial={serial}"));
        let reply = ask(server.address, "example.net", Rtype::TXT);
        assert_eq!(reply.answer().unwrap().next().unwrap().unwrap().ttl().as_secs(), ttl);
    }
}
