//! Changes to a running server.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;

use crate::support::client::{self, PATIENCE, answers, ask, query, receive};
use crate::support::{Folder, HEAD, assert_contains, eventually};

#[test]
fn reloads_under_load_lose_no_query_and_never_serve_a_broken_file() {
    let folder = Folder::isp("metrics = '127.0.0.1:0'");
    folder.write("forward.zone", &format!("{HEAD}v TXT 0"));
    let (server, is_done) = (folder.serve(), AtomicBool::new(false));
    thread::scope(|scope| {
        let load = scope.spawn(|| {
            let (socket, mut newest) = (client::socket(server.address, PATIENCE), 0);
            for _ in (0..30_000).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                (0..10).for_each(|id| assert!(socket.send(&query(id, "v.example.net", Rtype::TXT)).is_ok()));
                for _ in 0..10 {
                    let text = answers(&receive(&socket).expect("a query was lost"), Rtype::TXT).concat();
                    let version: u64 = text.trim_matches('"').parse().unwrap();
                    assert!(version.is_multiple_of(2) && version >= newest, "{version} after {newest}");
                    newest = version;
                }
                thread::sleep(Duration::from_millis(1));
            }
        });
        for version in 1..=20u64 {
            let is_good = version.is_multiple_of(2);
            folder.write(
                "forward.zone",
                &format!("{HEAD}v TXT {version}\n{}", if is_good { "" } else { "x A oops" }),
            );
            server.signal(Signal::SIGHUP);
            let counter = format!(
                "nibbled_reloads_total{{result=\"{}\"}}",
                if is_good { "success" } else { "failure" }
            );
            eventually("the reload", || (server.metric(&counter) == version.div_ceil(2)).then_some(()));
            eventually("its gauge", || {
                (server.metric("nibbled_last_reload_successful") == u64::from(is_good)).then_some(())
            });
        }
        is_done.store(true, Ordering::Relaxed);
        load.join().unwrap();
    });
    assert_eq!(answers(&ask(server.address, "v.example.net", Rtype::TXT), Rtype::TXT), ["\"20\""]);
    assert_contains(&server.log(), "forward.zone:5: A: `oops`");
}

#[test]
fn every_kind_of_file_is_watched() {
    let folder = Folder::isp("reload_interval = '20ms'");
    let server = folder.serve();
    let becomes = |name: &str, rtype, count: usize| {
        eventually(name, || (answers(&ask(server.address, name, rtype), rtype).len() == count).then_some(()));
    };
    folder.write("forward.zone", &format!("{HEAD}$INCLUDE more"));
    eventually("the failure", || server.log().contains("cannot read more").then_some(()));
    folder.write("more", "added TXT x");
    becomes("added.example.net", Rtype::TXT, 1);

    folder.write("secret", "one");
    folder.write(
        "nibbled.toml",
        &(folder.read("nibbled.toml") + "[[token]]\ndomain = 'example.net'\nsecret_files = ['secret']"),
    );
    let token = folder.ok("nibbled token mint 192.0.2.1 --expires 1h");
    becomes(token.trim(), Rtype::A, 1);
    folder.write("secret", "two");
    becomes(token.trim(), Rtype::A, 0);

    folder.ok("mv keys/Kexample* . && nibbled keys generate --split");
    becomes("example.net", Rtype::DNSKEY, 2);
}

#[test]
fn a_setting_that_needs_a_restart_says_so() {
    let folder = Folder::isp("workers = 1");
    let mut server = folder.serve();
    folder.write(
        "nibbled.toml",
        &folder.read("nibbled.toml").replace("workers = 1", "workers = 2\nquery_log = true"),
    );
    server.signal(Signal::SIGHUP);
    server.wait_for("`workers` has changed, which needs a restart");
    ask(server.address, "example.net", Rtype::MX);
    server.wait_for("name=example.net. type=MX rcode=NOERROR");
}
