//! Pushes through a real sshd on loopback, which confines each key to one folder with `rrsync`.

use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::thread::sleep;
use std::time::Instant;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::rig::{Fleet, NAMES};
use crate::support::{Daemon, Folder, assert_contains, free_address};

const ROWS: usize = 3000;
const PUSH: &str = "env RSYNC_RSH=\"ssh -F $PWD/ssh_config\" nibbled push";

/// Has the fleet's nodes reached by their names, each with a key of its own.
fn sshd(fleet: &Fleet) -> (Folder, Daemon) {
    let (folder, address) = (Folder::new(), free_address());
    let here = folder.path("").display().to_string();
    folder.ok("for key in host ns1 ns2; do ssh-keygen -q -t ed25519 -N '' -f $key; done; mkdir -p /run/sshd || true");
    let (mut authorized, mut hosts) = (String::new(), String::new());
    for (name, node) in NAMES.iter().zip(&fleet.folders) {
        let (node, key) = (node.path("").display().to_string(), folder.read(&format!("{name}.pub")));
        authorized += &format!("restrict,command=\"rrsync -wo {node}\" {key}");
        hosts += &format!("Host {name}\nIdentityFile {here}{name}\n");
        fleet.configure(&node, &format!("{name}:"));
    }
    folder.write("authorized_keys", &authorized);
    folder.write("known_hosts", &format!("nodes {}", folder.read("host.pub")));
    let common = "Host *\nHostName 127.0.0.1\nHostKeyAlias nodes\nIdentitiesOnly yes\nIdentityAgent none\nKexAlgorithms curve25519-sha256";
    let port = address.port();
    fleet.key_host.write(
        "ssh_config",
        &format!("{hosts}{common}\nPort {port}\nUserKnownHostsFile {here}known_hosts\n"),
    );
    let files = format!("HostKey {here}host\nAuthorizedKeysFile {here}authorized_keys\nPidFile none");
    folder.write(
        "sshd_config",
        &format!("ListenAddress {address}\n{files}\nStrictModes no\nUsePAM no\nMaxStartups 100\n"),
    );
    let mut daemon = folder.spawn("/usr/sbin/sshd -D -e -f sshd_config", address);
    daemon.wait_for("Server listening");
    (folder, daemon)
}

#[test]
#[ignore = "needs sshd and rsync"]
fn a_push_goes_through_rrsync_and_never_prompts() {
    let fleet = Fleet::new();
    let (keys, _sshd) = sshd(&fleet);
    fleet.edit(1, ROWS);
    assert_eq!(fleet.says(PUSH, 0), "ns1: serves the new site\nns2: serves the new site\n");
    assert_eq!((fleet.versions(), fleet.folders[0].ok("stat -c %a site.tar")), ([1, 1], "640\n".into()));

    fleet.edit(2, ROWS);
    keys.ok("sed -i 1d authorized_keys");
    let said = fleet.says(&format!("script -qec '{PUSH}' /dev/null"), 1);
    assert!(
        said.contains("ns1: site.tar was not sent to ns1:") && said.contains("Permission denied"),
        "{said}"
    );
    assert_eq!(fleet.versions(), [1, 2]);
    keys.ok(": > known_hosts");
    assert_contains(
        &fleet.says(&format!("script -qec '{PUSH}' /dev/null"), 1),
        "Host key verification failed",
    );
}

#[test]
#[ignore = "needs ssh and rsync"]
fn a_host_that_never_speaks_does_not_hold_up_the_next() {
    let (fleet, mute) = (Fleet::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    fleet.configure(fleet.folders[0].path("").to_str().unwrap(), "127.0.0.1:");
    fleet.key_host.write("ssh_config", &format!("Port {}\n", mute.local_addr().unwrap().port()));
    fleet.edit(1, 50);
    assert_contains(&fleet.says(PUSH, 1), "ns1: site.tar was not sent");
    assert_eq!(fleet.versions(), [0, 1]);
}

#[test]
#[ignore = "needs sshd and rsync"]
fn a_connection_that_breaks_anywhere_leaves_the_old_site() {
    let fleet = Fleet::new();
    let _sshd = sshd(&fleet);
    fleet.edit(1, ROWS);
    // `dd` passes on each octet as it comes, and ends the stream after so many.
    fleet.key_host.write("cut", "exec ssh -F ssh_config \"$@\" < <(dd bs=1 count=$OCTETS status=none)");
    let push = |octets| format!("OCTETS={octets} RSYNC_RSH='bash cut' nibbled push ns1");
    for octets in [0, 30, 200, 1000, 4000, 9000] {
        let said = fleet.says(&push(octets), 1);
        assert_contains(&said, "ns1: site.tar was not sent");
        assert_eq!((fleet.version(0), fleet.folders[0].ok("nibbled check").starts_with("ok")), (0, true));
    }
    fleet.says(&push(1_000_000), 0);
}

#[test]
#[ignore = "needs sshd and rsync"]
fn a_kill_at_any_point_leaves_each_node_the_whole_old_site_or_the_whole_new_one() {
    const POINTS: u32 = 16;
    let mut fleet = Fleet::new();
    let _sshd = sshd(&fleet);
    fleet.edit(1, ROWS);
    let began = Instant::now();
    fleet.says(PUSH, 0);
    let (whole, mut version, mut seen) = (began.elapsed(), 1, [1, 1]);
    for (point, victim) in
        (0..POINTS).flat_map(|point| [None, Some(0), Some(1)].map(|victim| (point, victim)))
    {
        version += 1;
        fleet.edit(version, ROWS);
        let mut push =
            fleet.key_host.command(&format!("exec {PUSH} >/dev/null 2>&1")).process_group(0).spawn().unwrap();
        sleep(whole * point / (POINTS - 2));
        match victim {
            None => killpg(Pid::from_raw(push.id().cast_signed()), Signal::SIGKILL).unwrap(),
            Some(index) => fleet.start(index),
        }
        let has_succeeded = push.wait().unwrap().success();
        let now = fleet.versions();
        // The rsync of a killed push can still deliver its file, but never after that of a later push.
        assert!((0..2).all(|index| (seen[index]..=version).contains(&now[index])), "{seen:?}, then {now:?}");
        assert!(!has_succeeded || now == [version; 2], "{now:?} after the push of {version}");
        seen = now;
    }
    fleet.says(&format!("{PUSH} && nibbled status"), 0);
    assert_eq!(
        (fleet.versions(), fleet.key_host.ok("find . -name '.nibbled-*'")),
        ([version; 2], String::new())
    );
    assert!(fleet.key_host.ok("ls state/pushed").lines().count() <= 8);
}
