//! The server as part of a system: monitoring, init systems and the package.

use std::os::unix::net::UnixDatagram;

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::{PATIENCE, ask};
use crate::support::{Folder, HOST, NIBBLED, assert_contains, free_address};

const SOURCE: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn queries_are_counted_under_bounded_labels() {
    let server = Folder::isp("metrics = '127.0.0.1:0'\nworkers = 1").serve();
    for rtype in [Rtype::AAAA, Rtype::AAAA, Rtype::from_int(1000), Rtype::from_int(1001)] {
        ask(server.address, HOST, rtype);
    }
    ask(server.address, "example.org", Rtype::A);
    let expected = [
        (r#"queries_total{rcode="NOERROR",transport="udp",type="AAAA"}"#, 2),
        (r#"queries_total{rcode="NOERROR",transport="udp",type="other"}"#, 2),
        (r#"queries_total{rcode="REFUSED",transport="udp",type="A"}"#, 1),
        (r#"answers_total{scheme="pool"}"#, 2),
        (r#"answers_total{scheme="denial"}"#, 2),
        (r#"signatures_total{result="made"}"#, 3),
        (r#"signatures_total{result="reused"}"#, 3),
        (r#"zone_serial{zone="example.net."}"#, 1),
    ];
    assert_eq!(expected.map(|(series, _)| (series, server.metric(&format!("nibbled_{series}")))), expected);
    for (request, status) in
        [("GET /healthz", "200"), ("GET /", "404"), ("PUT /metrics", "405"), ("\0", "400")]
    {
        assert!(server.http(request).starts_with(&format!("HTTP/1.1 {status} ")), "{request}");
    }
}

#[test]
fn json_logs_keep_a_client_s_text_as_text() {
    let mut server = Folder::isp("log_format = 'json'\nquery_log = true").serve();
    ask(server.address, "a\\010\\\"b.example.net", Rtype::A);
    let lines: Vec<serde_json::Value> =
        server.wait_for("NXDOMAIN").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let last = lines.last().unwrap();
    assert_eq!(
        [&last["name"], &last["type"], &last["client"]],
        ["a\\010\\\"b.example.net.", "A", "127.0.0.1"]
    );
}

#[test]
fn a_failed_start_is_logged_as_json_too() {
    let folder = Folder::isp("log_format = 'json'");
    let line: serde_json::Value =
        serde_json::from_str(&folder.fails("echo x A oops >> forward.zone; nibbled serve")).unwrap();
    assert_contains(line["message"].as_str().unwrap(), "forward.zone:7: A: `oops`");
}

#[test]
fn an_init_system_hears_of_each_change_of_state() {
    let folder = Folder::isp("pid_file = 'run/pid'");
    let manager = UnixDatagram::bind(folder.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let hears = |state: &str| {
        let mut message = [0; 256];
        let len = manager.recv(&mut message).unwrap();
        assert_contains(str::from_utf8(&message[..len]).unwrap(), state);
    };
    let mut server =
        folder.start(&format!("env NOTIFY_SOCKET={} nibbled serve", folder.path("notify").display()));
    hears("READY=1");
    folder.ok("kill -HUP $(cat run/pid)");
    hears("RELOADING=1");
    hears("READY=1");
    assert!(server.stop(Signal::SIGTERM).success() && !folder.path("run/pid").exists());
    hears("STOPPING=1");
}

#[test]
fn the_server_runs_as_the_configured_user_or_not_at_all() {
    let folder = Folder::isp("user = 'nobody'\npid_file = 'pid'");
    if !nix::unistd::geteuid().is_root() {
        return assert_contains(
            &folder.fails("nibbled serve"),
            "nibbled.toml:3: user: cannot become \"nobody\"",
        );
    }
    folder.ok("chmod 755 .");
    assert_contains(&folder.fails("nibbled serve"), "keys: cannot list the keys: Permission denied");
    folder.ok("chown -R nobody keys");
    let _server = folder.serve();
    assert_eq!(
        folder.ok("awk '/^Uid/ {print $2, $4}' /proc/$(cat pid)/status"),
        folder.ok("echo $(id -u nobody) $(id -u nobody)")
    );
}

#[rstest]
#[case("chmod 640 forward.zone", "forward.zone: the user nobody, who runs the server, cannot read this")]
#[case("chown root keys/Kexample*.private", ".private: the user nobody")]
#[case(
    "mkdir -m 750 zones && mv forward.zone zones && sed -i s,forward,zones/forward, nibbled.toml",
    "zones: the user"
)]
#[ignore = "needs root or sudo"]
fn check_as_root_names_what_the_server_s_user_cannot_read(#[case] slip: &str, #[case] error: &str) {
    let folder = Folder::isp("user = 'nobody'");
    let sudo = if nix::unistd::geteuid().is_root() { "" } else { "sudo" };
    let as_root = |line: &str| folder.run(&format!("{sudo} sh -c '{line}'"));
    let check = format!("{NIBBLED} check");
    let before = as_root(&format!("chmod -R a+rX . && chmod -R go= keys && chown -R nobody keys && {check}"));
    let after = as_root(&format!("{slip} && {check}"));
    let guessed = as_root(&format!("sed -i /nobody/d nibbled.toml && {check}"));
    as_root("chown -R --reference=. .");
    assert_eq!(
        [&before, &after, &guessed].map(|run| (run.status, run.stderr.lines().count())),
        [(Some(0), 0), (Some(1), 1), (Some(0), 1)]
    );
    assert_contains(&after.stderr, error);
    assert_contains(&guessed.stderr, "warning: the user nobody, who owns the key folder, cannot read this");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_alerts_that_use_them() {
    let folder = Folder::isp("metrics = '127.0.0.1:0'");
    let secondary = format!(
        "[[zone]]\nname = 'a\\\"b'\nfile = 'copy'\ndnssec = false\nprimaries = ['{}']",
        free_address()
    );
    folder.write("nibbled.toml", &(folder.read("nibbled.toml") + &secondary));
    folder.ok("echo Inactive: 21000101000000 >> $(ls keys/Kexample*.private)");
    let mut page = folder.serve().http("GET /metrics");
    folder.write("metrics", page.split_once("\r\n\r\n").unwrap().1);
    folder.ok(
        "rm -r keys; nibbled keys generate --split && nibbled keys export out && rm -r keys && mv out keys",
    );
    page += &folder.serve().http("GET /metrics");
    folder.ok(&format!(
        "promtool check metrics < metrics && promtool check rules {SOURCE}/packaging/alerts.yml"
    ));
    for name in folder
        .ok(&format!(
            "cat {SOURCE}/packaging/alerts.yml {SOURCE}/docs/operations.md | grep -o 'nibbled_[a-z][a-z_]*'"
        ))
        .lines()
    {
        assert_contains(&page, &format!("# TYPE {name} "));
    }
}

#[test]
#[ignore = "needs dpkg-dev and systemd-analyze"]
fn the_package_holds_a_sound_unit_and_its_manual() {
    let folder = Folder::new();
    folder.ok(&format!("dpkg-deb -x $({SOURCE}/scripts/build-deb . $(command -v nibbled)) root"));
    folder.ok("cp root/lib/systemd/system/* . && sed -i \"s|/usr/bin/nibbled|$PWD/root&|\" *.service");
    let verified = folder.run("systemd-analyze verify --man=no ./*.service ./*.timer");
    assert!(verified.status == Some(0) && !verified.stderr.contains("nibbled"), "{}", verified.stderr);
    assert_contains(&folder.read("nibbled.service"), "After=network-online.target time-sync.target");
    assert_contains(&folder.read("nibbled-keys-maintain.service"), "nibbled keys maintain");
    assert_contains(&folder.read("nibbled-keys-maintain.timer"), "OnCalendar=hourly");
    // Only the operator switches the timer on.
    assert_eq!(folder.ok("dpkg-deb -I *.deb postinst | grep -c maintain; find root -type l"), "0\n");
    assert_eq!(folder.ok("grep -c '^net.core.[rw]mem_max = 8388608' root/usr/lib/sysctl.d/*"), "2\n");
    assert_contains(&folder.ok("zcat root/usr/share/man/man1/nibbled-keys-roll.1.gz"), "dry\\-run");
    assert_contains(&folder.read("root/usr/share/bash-completion/completions/nibbled"), "ds-seen");
}
