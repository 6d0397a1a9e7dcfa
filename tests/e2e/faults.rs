//! A fault in one row, list or zone, as the commands and a running server meet it.

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::{answers, ask, pointer};
use crate::support::{Daemon, Folder, HEAD, REVERSE, assert_contains, eventually};

const LIST: &str = "address,name\n192.0.2.1,one.example\n192.0.2.2,two.example\n";

fn site() -> Folder {
    let folder = Folder::with_customers(LIST);
    folder.write(
        "nibbled.toml",
        &folder.read("nibbled.toml").replace("[server]", "[server]\nmetrics = '127.0.0.1:0'"),
    );
    folder
}

fn name(server: &Daemon, address: &str) -> String {
    answers(&ask(server.address, &pointer(address), Rtype::PTR), Rtype::PTR).concat()
}

/// The rows left out, whether the list and example.net are held back, and whether the last reload was whole.
fn metrics(server: &Daemon) -> [u64; 4] {
    let series = [
        r#"rows_left_out{list="list.csv"}"#,
        r#"list_held_back{list="list.csv"}"#,
        r#"zone_held_back{zone="example.net."}"#,
        "last_reload_successful",
    ];
    series.map(|series| server.metric(&format!("nibbled_{series}")))
}

fn reload(server: &Daemon, expected: [u64; 4]) {
    server.signal(Signal::SIGHUP);
    eventually("the reload", || (metrics(server) == expected).then_some(()));
}

#[test]
fn a_server_goes_through_a_bad_row_a_lost_list_and_a_broken_zone() {
    let folder = site();
    let mut server = folder.serve();
    folder.write("list.csv", &format!("{LIST}192.0.2.3,http://mail.example/\n192.0.2.4,four.example\n"));
    reload(&server, [1, 0, 0, 1]);
    server.wait_for("list.csv: the list was read rows=3 gained=1 lost=0 left_out=1");

    folder.ok("echo '<html>' > list.csv; echo x A oops >> forward.zone");
    reload(&server, [1, 1, 1, 0]);
    assert_eq!(name(&server, "192.0.2.4"), "four.example.");
    assert_contains(&server.http("GET /readyz"), "200 OK");
    server.stop(Signal::SIGKILL);

    let server = folder.start(&format!("nibbled serve -c {}", folder.path("nibbled.toml").display()));
    assert_contains(&server.log(), "list.csv: warning: the last good version, saved at ");
    assert_eq!((name(&server, "192.0.2.4"), metrics(&server)), ("four.example.".into(), [1, 1, 1, 0]));
    assert_eq!(ask(server.address, "example.net", Rtype::SOA).header().rcode(), Rcode::SERVFAIL);
    let ready = server.http("GET /readyz");
    assert!(ready.contains(" 503 ") && ready.ends_with("\r\n\r\nexample.net. is not served\n"), "{ready}");
    assert_contains(&server.http("GET /healthz"), "200 OK");

    folder.write("list.csv", LIST);
    folder.write("forward.zone", HEAD);
    reload(&server, [0, 0, 0, 1]);
    assert_contains(&server.http("GET /readyz"), "200 OK");
    assert_eq!(folder.ok("stat -c %a state/lists/*"), "600\n");

    folder.ok("sed -i '/customers/,$d' nibbled.toml");
    server.signal(Signal::SIGHUP);
    eventually("the copy's removal", || folder.ok("ls state/lists").is_empty().then_some(()));
}

#[test]
fn a_server_that_cannot_save_a_copy_says_so_and_serves() {
    let folder = site();
    folder.write("state", "not a folder");
    let server = folder.serve();
    assert_contains(
        &server.log(),
        "without this last good version, the server cannot start while the list is broken",
    );
    assert_eq!(name(&server, "192.0.2.1"), "one.example.");
    assert_contains(
        &folder.fails("rm list.csv; nibbled serve"),
        "there is no last good version of this list",
    );
}

#[rstest]
#[case::a_row("echo 192.0.2.3,Office printer >> list.csv", 0)]
#[case::a_list("rm list.csv", 0)]
#[case::a_zone_file("echo x A oops >> forward.zone", 1)]
fn the_commands_report_a_fault_and_go_on(#[case] mistake: &str, #[case] export_status: i32) {
    let folder = site();
    folder.ok(&format!(
        "rm -r keys; nibbled keys generate --split; nibbled keys export out --for 30d; {mistake}"
    ));
    let error = folder.fails("nibbled check");
    for command in ["lookup 2001:db8::1".into(), format!("keys roll {REVERSE} --zsk")] {
        let done = folder.run(&format!("nibbled {command}"));
        assert_eq!((done.status, &done.stderr), (Some(0), &error), "{command}");
    }
    let (before, done) =
        (folder.read("out/Kexample.net.export"), folder.run("nibbled keys export out --for 60d"));
    assert_eq!(done.status, Some(export_status));
    assert_contains(&done.stdout, "Exported 3 zones");
    assert_ne!(folder.read("out/Kexample.net.export"), before);
}

#[rstest]
fn one_zone_s_broken_keys_stop_no_command_for_the_others(
    #[values("ds", "list", "roll --all")] command: &str,
) {
    let done = site().run(&format!(
        "for key in keys/Kexample*.private; do echo junk > $key; done; nibbled keys {command}"
    ));
    assert_eq!(done.status, Some(1));
    assert_contains(&done.stderr, "Kexample.net.");
    assert_contains(&done.stdout, "2.0.192.in-addr.arpa");
}

#[test]
fn one_zone_s_lost_keys_stop_no_other_rollover() {
    let done = site().run("rm keys/Kexample*; nibbled keys roll --all");
    assert_eq!(done.status, Some(1));
    assert_contains(&done.stderr, "example.net. has no key in keys");
    assert_contains(&done.stdout, "2.0.192.in-addr.arpa");
}

#[test]
fn a_copy_is_found_however_the_configuration_is_named() {
    let folder = site();
    folder.ok("sed -i s,list.csv,$PWD/list.csv, nibbled.toml");
    folder.serve().stop(Signal::SIGTERM);
    assert_contains(
        &folder.ok("rm list.csv; nibbled lookup -c $PWD/nibbled.toml 192.0.2.1"),
        "PTR one.example.",
    );
}
