//! `keys maintain` against a real parent and a real resolver.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;

use crate::support::client::{answers, ask, pointer};
use crate::support::internet::{FORWARD, Internet, NODES, REGISTRY, ZONES, in_namespace};
use crate::support::{Daemon, Folder, assert_contains, eventually, free_address};

/// One run of the timer: the command, and the copy to these nodes.
fn tick(internet: &Internet, resolver: &Daemon, nodes: &[usize]) -> String {
    let printed = internet.key_host.ok(&format!("nibbled keys maintain --resolver {}", resolver.address));
    nodes.iter().for_each(|index| internet.copy_export(&internet.nodes[*index].0));
    printed
}

fn files(folder: &Folder) -> String {
    folder.ok("cat keys/* $(ls export/* 2>/dev/null) | cksum")
}

/// Gives the zones lifetimes, and the keys that they have an age of years.
pub fn age(folder: &Folder, lifetimes: &str) {
    folder.write(
        "nibbled.toml",
        &folder.read("nibbled.toml").replace("[[zone]]", &format!("[[zone]]\n{lifetimes}")),
    );
    folder.ok("sed -i -E 's/^(Created|Publish|Activate): .*/\\1: 20200101000000/' keys/*.private");
}

pub fn published(internet: &Internet) -> Vec<String> {
    let sets =
        internet.nodes.iter().flat_map(|(_, node)| ZONES.map(|zone| ask(node.address, zone, Rtype::DNSKEY)));
    sets.flat_map(|reply| answers(&reply, Rtype::DNSKEY)).collect()
}

/// Tells another thread to stop, even when a check fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Runs `work` while a client asks the resolver for new names in every zone. Each answer must validate.
pub fn while_validating(resolver: &Daemon, work: impl FnOnce()) {
    let (is_over, address) = (AtomicBool::new(false), resolver.address);
    let client = || {
        for n in (0..).take_while(|_| !is_over.load(Relaxed)) {
            let ptrs = [format!("2001:db8::{n:x}"), format!("192.0.2.{}", n % 4)]
                .map(|ip| (pointer(&ip), Rtype::PTR));
            let hosts = [format!("c00002{:02x}", n % 4), format!("missing{n}")]
                .map(|host| (format!("{host}.{FORWARD}"), Rtype::A));
            for (name, rtype) in ptrs.into_iter().chain(hosts) {
                let header = ask(address, &name, rtype).header();
                assert!(header.ad(), "{name}: {}", header.rcode());
            }
            thread::sleep(Duration::from_millis(30));
        }
    };
    thread::scope(|scope| {
        let (_client, _stop) = (scope.spawn(client), Stop(&is_over));
        work();
        thread::sleep(Duration::from_secs(3));
    });
    assert!(!resolver.log().contains("validation failure"));
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn three_zones_get_new_keys_from_the_timer_and_the_registry_alone() {
    in_namespace("maintain::three_zones_get_new_keys_from_the_timer_and_the_registry_alone", || {
        let internet = Internet::new();
        let (resolver, old_keys) = (internet.resolver(), published(&internet));
        let (key_host, address) = (&internet.key_host, resolver.address);
        let tick = || tick(&internet, &resolver, &[0, 1]);
        let tick_until =
            |words: &str| eventually(words, || Some(tick()).filter(|printed| printed.contains(words)));
        while_validating(&resolver, || {
            assert_eq!(tick(), "Nothing is due.\n");
            age(key_host, "ksk_lifetime = '365d'\nzsk_lifetime = '90d'");
            let before = files(key_host);
            assert_contains(
                &key_host.ok(&format!("nibbled keys maintain --dry-run --resolver {address}")),
                "a rollover starts",
            );
            assert_eq!(files(key_host), before);

            let started = tick();
            assert_eq!(
                (started.matches("a rollover starts").count(), started.matches(" IN DS ").count()),
                (2, 0)
            );
            assert_contains(&tick_until("replace the DS at the parent arpa"), "its next step");
            tick_until("Now replace the DS at the parent arpa with these:");
            let asked = tick_until("Now replace the DS at the parent net with this one:");
            assert_contains(&asked, "waiting: the parent does not have the new DS yet");
            let records: Vec<_> =
                asked.lines().filter(|line| line.contains(" IN DS ")).map(str::trim).collect();
            assert!(records.iter().all(|ds| internet.records().contains(ds)));

            let ksks = || key_host.ok("cat $(grep -l ' DNSKEY 257 ' keys/*.key)");
            let before = ksks();
            internet.delegate(&internet.records(), &[0]);
            for _ in 0..3 {
                let lagging = tick();
                assert_contains(
                    &lagging,
                    &format!("has not reached the parent's server b.nic.net. at {}", REGISTRY[1]),
                );
                assert!(!lagging.contains(" IN DS "));
                thread::sleep(Duration::from_secs(1));
            }
            assert_eq!(ksks(), before);

            internet.delegate(&internet.records(), &[1]);
            assert_contains(&tick(), "every server of the parent has the new DS");
            eventually("the old keys to go", || {
                tick();
                published(&internet).iter().all(|key| !old_keys.contains(key)).then_some(())
            });
            let before = files(key_host);
            assert_eq!((tick(), files(key_host)), ("Nothing is due.\n".into(), before));
        });
        assert_eq!(published(&internet).len(), old_keys.len());
        key_host.ok(&format!("nibbled verify --resolver {address}"));
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_dead_server_or_a_stale_node_means_wait() {
    in_namespace("maintain::a_dead_server_or_a_stale_node_means_wait", || {
        let mut internet = Internet::new();
        let resolver = internet.resolver();
        age(&internet.key_host, "ksk_lifetime = '365d'");
        internet.stop_node(1);
        assert_contains(
            &tick(&internet, &resolver, &[0, 1]),
            &format!("waiting to roll: ns2.isp.net. at {} does not answer", NODES[1]),
        );
        internet.start_node(1);
        assert_contains(&tick(&internet, &resolver, &[0]), "a rollover starts");
        // A run at the very moment of publication can see it in only some of the zones.
        let held = eventually("the new key in every zone", || {
            Some(tick(&internet, &resolver, &[0]))
                .filter(|text| text.matches("stale keys").count() == ZONES.len())
        });
        assert!(held.contains("leave the DS as it is") && !held.contains(" IN DS "), "{held}");

        eventually("the DS to be due", || {
            let printed = tick(&internet, &resolver, &[0, 1]);
            (printed.matches("Now replace").count() == 2 && !printed.contains("or later")).then_some(())
        });
        internet.delegate(&internet.records(), &[0, 1]);
        let before = files(&internet.key_host);
        (0..2).for_each(|index| internet.stop_node(index));
        assert_contains(&tick(&internet, &resolver, &[]), "waiting; leave the DS as it is");
        (0..2).for_each(|index| internet.start_node(index));
        internet.registry[1].1.stop(Signal::SIGKILL);
        assert_contains(
            &tick(&internet, &resolver, &[0, 1]),
            "waiting: no answer from the parent's server b.nic.net.",
        );
        assert_eq!(files(&internet.key_host), before);
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_zsk_rollover_outlasts_an_export_and_a_copy_that_fail() {
    in_namespace("maintain::a_zsk_rollover_outlasts_an_export_and_a_copy_that_fail", || {
        let internet = Internet::new();
        let (key_host, resolver, old_keys) = (&internet.key_host, internet.resolver(), published(&internet));
        age(key_host, "zsk_lifetime = '90d'");
        key_host.ok("mv export/EXPORTED . && mkdir export/EXPORTED");
        let maintain = format!("nibbled keys maintain --resolver {}", resolver.address);
        assert_contains(&key_host.fails(&maintain), "EXPORTED: cannot write");
        key_host.ok("rmdir export/EXPORTED");

        let mut printed = String::new();
        let mut round = |nodes: &[usize]| {
            printed += &tick(&internet, &resolver, nodes);
            let name = format!("missing{}.{FORWARD}", printed.len());
            assert!(ask(resolver.address, &name, Rtype::A).header().ad(), "{printed}");
        };
        // A schedule by the clock would be over after ten seconds.
        for _ in 0..22 {
            round(&[0]);
            thread::sleep(Duration::from_millis(500));
        }
        assert_eq!(key_host.ok("nibbled keys list | grep -c 'ZSK *published *`keys maintain`'"), "3\n");
        eventually("the old ZSKs to go", || {
            round(&[0, 1]);
            let kept = published(&internet).into_iter().filter(|key| old_keys.contains(key));
            (kept.count() == old_keys.len() / 2).then_some(())
        });
    });
}

#[test]
fn with_no_resolver_nothing_starts_and_nobody_is_told_to_change_a_ds() {
    let folder = Folder::isp("");
    let maintain = format!("nibbled keys maintain --resolver {}", free_address());
    assert_eq!(folder.ok(&maintain), "Nothing is due.\n");
    assert_contains(&folder.ok(&format!("{maintain} --dry-run")), "Nothing is due.\nThis was a dry run");
    age(&folder, "ksk_lifetime = '365d'\nzsk_lifetime = '1d'");
    folder.ok("nibbled keys roll example.net --timer");
    let (before, printed) = (files(&folder), folder.ok(&maintain));
    assert_contains(&printed, "ip6.arpa: waiting to roll: cannot find the parent's servers");
    assert_contains(
        &printed,
        "example.net: waiting; leave the DS as it is: cannot find the parent's servers",
    );
    assert_eq!((files(&folder), printed.lines().count()), (before, 2));
}

#[test]
fn the_export_follows_the_site_and_its_span() {
    let folder = Folder::isp("export_to = 'export'");
    let maintain = || folder.ok(&format!("nibbled keys maintain --resolver {}", free_address()));
    assert_contains(&maintain(), "Exported 2 zones");
    assert_eq!(maintain(), "Nothing is due.\n");
    folder
        .write("nibbled.toml", &(folder.read("nibbled.toml") + "[[zone]]\nname = 'new'\nfile = 'bare.zone'"));
    folder.ok("nibbled keys generate");
    assert_contains(&maintain(), "Exported 3 zones");
    folder
        .write("nibbled.toml", &folder.read("nibbled.toml").replace("[server]", "[server]\nexport_for = 4"));
    eventually("a quarter of the span", || maintain().contains("Exported 3 zones").then_some(()));
}

#[test]
fn trouble_with_one_zone_or_one_row_stops_no_other_zone_s_export() {
    let folder = Folder::isp("export_to = 'export'");
    let maintain = format!("nibbled keys maintain --resolver {}", free_address());
    let manifests = || folder.ok("cksum export/*.export").lines().map(String::from).collect::<Vec<_>>();
    folder.ok(&maintain);
    let faults = [
        ("echo junk >> $(ls keys/K8.*.private | head -1)", "the line is not `Field: value`"),
        ("rm keys/K8.*", "has no key in keys"),
        ("echo x A oops >> bare.zone", "bare.zone:4"),
        (
            "printf 'address,name\\nnonsense,a.example\\n' > l; printf '[[customers]]\\nfile = \"l\"' >> nibbled.toml",
            "l:2",
        ),
    ];
    for (fault, error) in faults {
        let before = manifests();
        folder.ok(&format!("{fault}; rm export/Kexample.net.export"));
        assert_contains(&folder.fails(&maintain), error);
        assert_eq!((&manifests()[0], manifests().len()), (&before[0], 2));
    }
}

#[test]
fn a_first_export_appears_whole_or_not_at_all() {
    let folder = Folder::isp("export_to = 'state/export'");
    let maintain = format!("nibbled keys maintain --resolver {}", free_address());
    let full_disk = folder.run(&format!("trap '' XFSZ; ulimit -f 1; {maintain}"));
    assert_contains(&full_disk.stderr, "cannot write");
    folder.ok("mkdir aside; mv keys/K8.* aside");
    assert_contains(&folder.fails(&maintain), "the first one must include every signed zone");
    assert_eq!((full_disk.status, folder.ok("ls -A state")), (Some(1), String::new()));
    assert_contains(&folder.ok(&format!("mv aside/* keys; {maintain}")), "Exported 2 zones");
    assert_eq!(folder.ok("ls -A state"), "export\n");
}

#[test]
fn a_removed_zone_s_secrets_leave_the_export() {
    let folder = Folder::isp("export_to = 'export'");
    let (maintain, config) =
        (format!("nibbled keys maintain --resolver {}", free_address()), folder.read("nibbled.toml"));
    let more = "[[zone]]\nname = 'gone'\nfile = 'bare.zone'\n[[token]]\ndomain = 'gone'\nsecret_files = ['keys/gone.secret']";
    folder.write("nibbled.toml", &format!("{config}{more}"));
    folder.ok(&format!(
        "echo for tests only > keys/gone.secret; nibbled keys generate; {maintain}; touch export/own"
    ));
    let count = || folder.ok("ls export | grep gone | wc -l; ls export | grep -v gone | wc -l");
    assert_eq!(count(), "5\n10\n");
    folder.write("nibbled.toml", &config);
    folder.ok(&maintain);
    assert_eq!((count(), folder.ok("ls keys | grep -c gone")), ("0\n10\n".into(), "5\n".into()));
}

#[test]
#[ignore = "needs dnssec-settime"]
fn a_zsk_with_an_end_stays_in_service_until_it_can_be_rolled() {
    let folder = Folder::isp("export_to = 'export'\nexport_for = '30d'");
    folder.ok("dnssec-settime -I +20d -D +30d $(grep -l ' DNSKEY 256 ' keys/Kexample*.key)");
    let printed = folder.ok(&format!("nibbled keys maintain --resolver {}", free_address()));
    assert_contains(&printed, "example.net: waiting to roll");
    assert_contains(&printed, "Exported 2 zones");
    // BIND's tools can still read a key whose end is pending.
    assert_contains(&folder.ok("dnssec-settime -p I $(grep -l ' DNSKEY 256 ' keys/Kexample*.key)"), " 2106");
}
