//! The Debian package.

use crate::support::{Folder, SOURCE, assert_contains};

#[test]
#[ignore = "needs dpkg-dev, ssh and systemd-analyze"]
fn the_package_holds_a_sound_unit_and_its_manual() {
    let folder = Folder::new();
    folder.ok(&format!("dpkg-deb -x $({SOURCE}/scripts/build-deb . $(command -v nibbled)) root"));
    folder.ok("cp root/lib/systemd/system/* . && sed -i \"s|/usr/bin/nibbled|$PWD/root&|\" *.service");
    let verified = folder.run("systemd-analyze verify --man=no ./*.service ./*.timer");
    assert!(verified.status == Some(0) && !verified.stderr.contains("nibbled"), "{}", verified.stderr);
    for unit in ["nibbled.service", "nibbled-keys-maintain.service"] {
        assert_eq!(
            folder.ok(&format!("grep -cE '^(Wants|After)=.* nibbled-time-sync.service' {unit}")),
            "2\n"
        );
    }
    assert_contains(&folder.read("nibbled-keys-maintain.service"), "nibbled keys maintain");
    assert_contains(&folder.read("nibbled-keys-maintain.timer"), "OnCalendar=hourly");
    // Only the operator switches the timer on.
    assert_eq!(
        folder.ok("dpkg-deb -I *.deb postinst | grep -c 'enable.*maintain'; find root -type l"),
        "0\n"
    );
    assert_eq!(folder.ok("grep -c '^net.core.[rw]mem_max = 8388608' root/usr/lib/sysctl.d/*"), "2\n");
    assert_contains(&folder.ok("zcat root/usr/share/man/man1/nibbled-keys-roll.1.gz"), "dry\\-run");
    assert_contains(&folder.read("root/usr/share/bash-completion/completions/nibbled"), "ds-seen");
    let ssh = "ssh -G -F root/etc/ssh/ssh_config.d/nibbled.conf";
    assert_contains(
        &folder.ok(&format!("{ssh} nibbled-push@127.0.0.1")),
        "identityfile /var/lib/nibbled/.ssh/",
    );
    assert!(!folder.ok(&format!("{ssh} root@127.0.0.1")).contains("/var/lib/nibbled"));
    folder.ok(&format!("diff -r {SOURCE}/docs root/usr/share/doc/nibbled/docs"));
    assert_eq!(folder.ok("ls root/usr/share/doc/nibbled/packaging"), "alerts.yml\ndashboard.json\n");
}
