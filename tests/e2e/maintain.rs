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
    let printed = internet.keeper.ok(&format!("nibbled keys maintain --resolver {}", resolver.address));
    nodes.iter().for_each(|index| internet.copy_export(&internet.nodes[*index].0));
    printed
}

fn files(folder: &Folder) -> String {
    folder.ok("cat keys/* $(ls export/* 2>/dev/null) | cksum")
}

/// Gives the zones lifetimes, and the keys that they have an age of years.
fn age(folder: &Folder, lifetimes: &str) {
    folder.write(
        "nibbled.toml",
        &folder.read("nibbled.toml").replace("[[zone]]", &format!("[[zone]]\n{lifetimes}")),
    );
    folder.ok("sed -i -E 's/^(Created|Publish|Activate): .*/\\1: 20200101000000/' keys/*.private");
}

fn published(internet: &Internet) -> Vec<String> {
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

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn three_zones_get_new_keys_from_the_timer_and_the_registry_alone() {
    in_namespace("maintain::three_zones_get_new_keys_from_the_timer_and_the_registry_alone", || {
        let internet = Internet::new();
        let (resolver, is_over, old_keys) =
            (internet.resolver(), AtomicBool::new(false), published(&internet));
        let (keeper, address) = (&internet.keeper, resolver.address);
        let tick = || tick(&internet, &resolver, &[0, 1]);
        let tick_until =
            |words: &str| eventually(words, || Some(tick()).filter(|printed| printed.contains(words)));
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
            assert_eq!(tick(), "Nothing is due.\n");
            age(keeper, "ksk_lifetime = '365d'\nzsk_lifetime = '90d'");
            let before = files(keeper);
            assert_contains(
                &keeper.ok(&format!("nibbled keys maintain --dry-run --resolver {address}")),
                "a rollover starts",
            );
            assert_eq!(files(keeper), before);

            let started = tick();
            assert_eq!(
                (started.matches("a rollover starts").count(), started.matches(" IN DS ").count()),
                (2, 3)
            );
            assert_contains(&started, "or later, replace the DS at the parent arpa with these:");
            let before = files(keeper);
            let asked = tick_until("Now replace the DS at the parent net with this one:");
            assert_contains(&asked, "waiting: the parent does not have the new DS yet");
            let records: Vec<_> =
                asked.lines().filter(|line| line.contains(" IN DS ")).map(str::trim).collect();
            assert!(records.iter().all(|ds| internet.records().contains(ds)));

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
            assert_eq!(files(keeper), before);

            internet.delegate(&internet.records(), &[1]);
            assert_contains(&tick(), "every server of the parent has the new DS");
            let before = files(keeper);
            assert_eq!((tick(), files(keeper)), ("Nothing is due.\n".into(), before));
            eventually("the old keys to go", || {
                published(&internet).iter().all(|key| !old_keys.contains(key)).then_some(())
            });
            thread::sleep(Duration::from_secs(3));
        });
        assert_eq!(published(&internet).len(), old_keys.len());
        assert!(!resolver.log().contains("validation failure"));
        keeper.ok(&format!("nibbled verify --resolver {address}"));
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_dead_server_or_a_stale_node_means_wait() {
    in_namespace("maintain::a_dead_server_or_a_stale_node_means_wait", || {
        let mut internet = Internet::new();
        let resolver = internet.resolver();
        age(&internet.keeper, "ksk_lifetime = '365d'");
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
            tick(&internet, &resolver, &[0, 1]).contains("Now replace").then_some(())
        });
        internet.delegate(&internet.records(), &[0, 1]);
        let before = files(&internet.keeper);
        (0..2).for_each(|index| internet.stop_node(index));
        assert_contains(&tick(&internet, &resolver, &[]), "waiting; leave the DS as it is");
        (0..2).for_each(|index| internet.start_node(index));
        internet.registry[1].1.stop(Signal::SIGKILL);
        assert_contains(
            &tick(&internet, &resolver, &[0, 1]),
            "waiting: no answer from the parent's server b.nic.net.",
        );
        assert_eq!(files(&internet.keeper), before);
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_zsk_rollover_outlasts_an_export_and_a_copy_that_fail() {
    in_namespace("maintain::a_zsk_rollover_outlasts_an_export_and_a_copy_that_fail", || {
        let internet = Internet::new();
        let (keeper, resolver, old_keys) = (&internet.keeper, internet.resolver(), published(&internet));
        age(keeper, "zsk_lifetime = '90d'");
        let before = keeper.ok("cat keys/*");
        keeper.ok("mv export/EXPORTED . && mkdir export/EXPORTED");
        let done = keeper.run(&format!("nibbled keys maintain --resolver {}", resolver.address));
        assert_contains(&done.stdout, "waiting to roll: the export cannot be written");
        assert_eq!((done.status, keeper.ok("cat keys/*")), (Some(1), before));
        keeper.ok("rmdir export/EXPORTED");

        let mut printed = String::new();
        let mut round = |nodes: &[usize]| {
            printed += &tick(&internet, &resolver, nodes);
            let name = format!("missing{}.{FORWARD}", printed.len());
            assert!(ask(resolver.address, &name, Rtype::A).header().ad(), "{printed}");
            printed.matches("the old key stays in service").count()
        };
        eventually("the old key to be held past its first end", || (round(&[0]) == 4).then_some(()));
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
    folder.ok("nibbled keys roll example.net");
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
