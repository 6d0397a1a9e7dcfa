//! The server under an init system, and as its own user.

use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::PATIENCE;
use crate::support::{Folder, NIBBLED, assert_contains};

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
fn check_as_root_names_what_the_server_s_user_cannot_read(#[case] mistake: &str, #[case] error: &str) {
    let folder = Folder::isp("user = 'nobody'");
    let sudo = if nix::unistd::geteuid().is_root() { "" } else { "sudo" };
    let as_root = |line: &str| folder.run(&format!("{sudo} sh -c '{line}'"));
    let check = format!("{NIBBLED} check");
    let before = as_root(&format!("chmod -R a+rX . && chmod -R go= keys && chown -R nobody keys && {check}"));
    let after = as_root(&format!("{mistake} && {check}"));
    let guessed = as_root(&format!("sed -i /nobody/d nibbled.toml && {check}"));
    as_root("chown -R --reference=. .");
    assert_eq!(
        [&before, &after, &guessed].map(|run| (run.status, run.stderr.lines().count())),
        [(Some(0), 0), (Some(1), 1), (Some(0), 1)]
    );
    assert_contains(&after.stderr, error);
    assert_contains(&guessed.stderr, "warning: the user nobody, who owns the key folder, cannot read this");
}
