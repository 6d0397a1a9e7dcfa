//! One server's store on a bad day, and requests that must cost nothing.

use std::io::Write;

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;

use crate::support::client::{PATIENCE, ask, connect, framed, pointer, read_frame, receive, socket};
use crate::support::update::{Update, add, key, set, text, try_set};
use crate::support::{Folder, assert_contains, eventually};

const METRICS: &str = "metrics = '127.0.0.1:0'";

#[test]
#[ignore = "needs prlimit"]
fn a_write_that_fails_gives_servfail_and_changes_nothing() {
    let folder = Folder::with_client(METRICS);
    let mut server = folder.serve();
    set(server.address, "a", "before");
    // This is as a full disk: the log cannot grow, and the store cannot take its pages.
    let limit = |pid: u32, size: &str| folder.ok(&format!("prlimit --pid {pid} --fsize={size}:"));
    limit(server.pid(), "4000");
    assert_eq!(
        [try_set(server.address, "a", "lost"), try_set(server.address, "b", "lost")],
        [Rcode::SERVFAIL; 2]
    );
    assert_eq!([text(server.address, "a"), text(server.address, "b")], ["before", ""]);
    assert_eq!(server.metric("nibbled_changes_store_ok"), 0);
    server.wait_for("state/changes.db: cannot write: ");
    limit(server.pid(), "unlimited");
    eventually("a good store", || (server.metric("nibbled_changes_store_ok") == 1).then_some(()));
    set(server.address, "c", "after");
    server.stop(Signal::SIGKILL);
    let server = folder.serve();
    assert_eq!(["a", "b", "c"].map(|label| text(server.address, label)), ["before", "", "after"]);
}

#[test]
#[ignore = "needs unshare"]
fn a_server_starts_on_a_full_disk_and_takes_changes_once_there_is_room() {
    let folder = Folder::with_client("");
    let mut server = folder.serve();
    set(server.address, "a", "before");
    server.stop(Signal::SIGTERM);
    let fill = "mv state old; mkdir state; mount -t tmpfs -o size=1m none state; cp old/* state; cat /dev/zero > state/filler";
    let server = folder.start(&format!("unshare --map-root-user --mount sh -c '{fill}; exec nibbled serve'"));
    assert_eq!(
        (text(server.address, "a").as_str(), try_set(server.address, "a", "lost")),
        ("before", Rcode::SERVFAIL)
    );
    folder.ok(&format!("rm /proc/{}/cwd/state/filler", server.pid()));
    set(server.address, "a", "after");
    assert_eq!(text(server.address, "a"), "after");
}

#[test]
#[ignore = "needs sqlite3"]
fn the_manual_s_backup_brings_back_a_lost_store() {
    let folder = Folder::with_client(METRICS);
    let mut server = folder.serve();
    set(server.address, "a", "kept");
    folder.ok("sqlite3 -readonly state/changes.db \"VACUUM INTO 'backup.db'\"");
    set(server.address, "a", "later");
    server.stop(Signal::SIGTERM);
    folder.ok("rm state/changes.db");
    let advice =
        "state/changes.db: the change store is missing; stop the server and restore this file from a backup";
    assert_contains(&folder.fails("nibbled check"), advice);
    assert_contains(&folder.fails("nibbled lookup a.example.net TXT"), "has changes that cannot be read");
    let mut server = folder.serve();
    assert_contains(&server.log(), advice);
    assert_contains(&server.http("GET /readyz"), "example.net. is not served");
    let rcodes = ["a.example.net", &pointer("192.0.2.7")]
        .map(|name| ask(server.address, name, Rtype::PTR).header().rcode());
    assert_eq!(rcodes, [Rcode::SERVFAIL, Rcode::NOERROR]);
    server.stop(Signal::SIGTERM);
    folder.ok("cp backup.db state/changes.db && nibbled check");
    let server = folder.serve();
    assert_eq!(text(server.address, "a"), "kept");
    set(server.address, "a", "again");
}

#[test]
fn an_update_without_the_right_key_costs_no_write_and_little_log() {
    let folder = Folder::with_client(METRICS);
    let server = folder.serve();
    let files =
        || folder.ok("ls -l --full-time state; cat state/changes.db state/changes.db-wal | sha256sum");
    let (before, lines, client) = (files(), server.log().lines().count(), socket(server.address, PATIENCE));
    for (key, rcode) in [(None, Rcode::REFUSED), (Some(key(b"wrong")), Rcode::NOTAUTH)] {
        let update = Update::signed_with(key, &[], &[add("a", "b")]);
        for _ in 0..1000 {
            client.send(&update.wire).unwrap();
            assert_eq!(receive(&client).unwrap().header().rcode(), rcode);
        }
    }
    assert_eq!((files(), server.metric("nibbled_unauthorised_requests_total")), (before, 2000));
    assert!(server.log().lines().count() <= lines + 8);
    assert_contains(&server.log(), "refused an UPDATE of example.net. from 127.0.0.1: TSIG: BADSIG");
}

#[test]
#[ignore = "needs sqlite3"]
fn requests_past_the_limit_are_refused_while_the_others_wait() {
    let folder = Folder::with_client("");
    let server = folder.serve();
    let mut other = folder
        .spawn("sqlite3 state/changes.db 'BEGIN IMMEDIATE' '.shell echo locked; sleep 20'", server.address);
    other.wait_for("locked");
    let (update, client) = (Update::new(&[], &[add("a", "b")]), socket(server.address, PATIENCE));
    let mut streams: Vec<_> = (0..8).map(|_| connect(server.address)).collect();
    streams.iter_mut().for_each(|stream| stream.write_all(&framed(&update.wire).repeat(64)).unwrap());
    client.set_nonblocking(true).unwrap();
    eventually("a full queue", || {
        client.send(&update.wire).unwrap();
        server.log().contains("too many requests are waiting").then_some(())
    });
    assert_eq!(text(server.address, "a"), "");
    assert_eq!(update.rcode(read_frame(&mut streams[0]).unwrap()), Rcode::SERVFAIL);
    other.stop(Signal::SIGKILL);
    eventually("room", || (try_set(server.address, "c", "d") == Rcode::NOERROR).then_some(()));
}
