//! `keys maintain` in a fleet, and `verify` on nodes that were copied by hand.

use super::rig::Fleet;
use crate::maintain::{age, published, while_validating};
use crate::support::internet::{Internet, NODES, in_namespace};
use crate::support::{assert_contains, eventually, faketime, free_address};

/// One run, with a resolver that is not there.
#[track_caller]
fn tick(fleet: &Fleet, status: i32) -> String {
    fleet.says(&format!("nibbled keys maintain --resolver {}", free_address()), status)
}

fn keys_are_current(fleet: &Fleet) -> usize {
    fleet.key_host.run("nibbled status").stdout.matches("keys current").count()
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_zsk_and_a_ksk_rollover_run_to_their_end_from_the_timer_alone() {
    in_namespace("fleet::timer::a_zsk_and_a_ksk_rollover_run_to_their_end_from_the_timer_alone", || {
        let internet = Internet::pushed();
        let (key_host, resolver, old_keys) = (&internet.key_host, internet.resolver(), published(&internet));
        let tick = || key_host.ok(&format!("nibbled keys maintain --resolver {}", resolver.address));
        while_validating(&resolver, || {
            assert_eq!(tick(), "Nothing is due.\n");
            age(key_host, "ksk_lifetime = '365d'\nzsk_lifetime = '90d'");
            assert_eq!(tick().matches("now serves the last push, with the current keys").count(), 2);
            eventually("the new DS records", || {
                Some(tick())
                    .filter(|said| said.matches("Now replace").count() == 2 && !said.contains("or later"))
            });
            internet.delegate(&internet.records(), &[0, 1]);
            eventually("the old keys to go", || {
                tick();
                published(&internet).iter().all(|key| !old_keys.contains(key)).then_some(())
            });
            assert_eq!(tick(), "Nothing is due.\n");
        });
        assert_eq!(published(&internet).len(), old_keys.len());
        key_host.ok(&format!("nibbled verify --resolver {}", resolver.address));
        assert!(internet.nodes.iter().all(|(_, node)| !node.log().contains("ERROR")));
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_node_that_is_in_no_ns_record_holds_a_rollover_too() {
    in_namespace("fleet::timer::a_node_that_is_in_no_ns_record_holds_a_rollover_too", || {
        let internet = Internet::pushed();
        let (key_host, resolver) = (&internet.key_host, internet.resolver());
        let table = "[[node]]\nname = 'anycast-3'\naddress = '127.0.0.33'\nlisten = ['127.0.0.33']\npush_to = 'third'\n";
        key_host.write("nibbled.toml", &(key_host.read("nibbled.toml") + table));
        key_host.fails("nibbled push");
        age(key_host, "zsk_lifetime = '90d'");
        let [maintain, verify] = ["keys maintain", "verify"]
            .map(|command| format!("nibbled {command} --resolver {}", resolver.address));
        assert_contains(
            &key_host.ok(&maintain),
            "waiting to roll: node anycast-3 at 127.0.0.33 does not answer",
        );
        assert_contains(&key_host.run(&verify).stdout, "start it, or remove its [[node]] table and push");
        let _third = key_host.start("nibbled serve -c third/site.tar");
        assert_contains(&key_host.ok(&maintain), "a rollover starts");
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn verify_names_a_node_with_stale_customers_on_a_site_that_was_copied_by_hand() {
    in_namespace(
        "fleet::timer::verify_names_a_node_with_stale_customers_on_a_site_that_was_copied_by_hand",
        || {
            let mut internet = Internet::new();
            let resolver = internet.resolver();
            let verify = format!("nibbled verify --resolver {}", resolver.address);
            let list = |name| format!("address,name\n2001:db8:7::99,{name}.example\n");
            for (folder, name) in
                [(&internet.key_host, "new"), (&internet.nodes[0].0, "new"), (&internet.nodes[1].0, "old")]
            {
                folder.write("c.csv", &list(name));
                folder.write(
                    "nibbled.toml",
                    &(folder.read("nibbled.toml") + "[[customers]]\nfile = 'c.csv'\n"),
                );
            }
            for index in 0..2 {
                internet.stop_node(index);
                internet.start_node(index);
            }
            let done = internet.key_host.run(&verify);
            assert_contains(
                &done.stdout,
                &format!("ns2.isp.net. at {} is stale: it serves other customers", NODES[1]),
            );
            assert_eq!((done.status, done.stdout.contains(NODES[0])), (Some(1), false));
            assert_contains(&internet.key_host.run(&format!("{verify} --json")).stdout, "\"stale-site\"");
            internet.nodes[1].0.write("c.csv", &list("new").replace('\n', "\r\n"));
            eventually("the node to agree", || {
                (internet.key_host.run(&verify).status == Some(0)).then_some(())
            });
        },
    );
}

#[test]
fn the_timer_sends_keys_with_the_last_push_and_no_edit_that_is_half_done() {
    let fleet = Fleet::new();
    assert_eq!(tick(&fleet, 0), "Nothing is due.\n");
    fleet.key_host.ok("nibbled keys roll --all --zsk");
    let config = fleet.key_host.read("nibbled.toml");
    fleet.edit(1, 5);
    fleet.configure("name = 'example.net'", "name = 'example.org'");
    tick(&fleet, 0);
    fleet.key_host.write("nibbled.toml", &config);
    assert_eq!((fleet.versions(), keys_are_current(&fleet)), ([0, 0], 2));

    fleet.key_host.ok("nibbled keys roll --all && echo '[oops' >> nibbled.toml");
    assert_eq!(keys_are_current(&fleet), 0);
    assert_contains(&tick(&fleet, 1), "nibbled.toml:");
    assert_eq!((fleet.versions(), keys_are_current(&fleet)), ([0, 0], 2));
}

#[test]
fn the_timer_mends_a_node_that_missed_a_push_or_lost_its_file() {
    let mut fleet = Fleet::new();
    fleet.edit(1, 50);
    fleet.says("nibbled push ns1", 0);
    fleet.edit(2, 50);
    fleet.folders[0].ok("rm site.tar");
    fleet.node(0).wait_for("refused");
    assert_eq!(tick(&fleet, 0).matches("now serves the last push").count(), 2);
    assert_eq!((fleet.versions(), tick(&fleet, 0)), ([1, 1], "Nothing is due.\n".into()));
    fleet.nodes[0] = None;
    assert_contains(&tick(&fleet, 0), "ns1: site.tar was sent, but");
}

#[test]
fn a_delivery_that_fails_while_the_node_is_up_fails_the_timer() {
    let fleet = Fleet::new();
    fleet.configure(fleet.folders[0].path("").to_str().unwrap(), "bare.zone/nowhere");
    fleet.says("nibbled push", 1);
    assert_contains(&tick(&fleet, 1), "ns1: site.tar was not sent to bare.zone/nowhere");
}

#[test]
fn a_push_that_was_refused_is_not_spread_and_keeps_no_node_from_its_keys() {
    let fleet = Fleet::new();
    fleet.edit(1, 50);
    fleet.configure("[server]", "[server]\nuser = 'no-such-user'");
    fleet.says("nibbled push", 1);
    fleet.key_host.ok("nibbled keys roll --all --zsk");
    tick(&fleet, 0);
    assert_eq!((fleet.versions(), keys_are_current(&fleet)), ([0, 0], 2));

    // Nobody sees this refusal, so the push stays the last one.
    fleet.says("nibbled keys roll --all && nibbled push --wait 0", 0);
    assert_contains(&tick(&fleet, 1), "The keys were sent with the site that it serves: it now serves them");
    assert_eq!((fleet.versions(), keys_are_current(&fleet)), ([0, 0], 2));
}

#[test]
fn a_key_host_that_was_restored_takes_no_node_back() {
    let mut fleet = Fleet::new();
    fleet.key_host.ok("cp -a state backup");
    fleet.edit(1, 50);
    fleet.says("nibbled push && rm -r state && mv backup state", 0);
    fleet.edit(0, 50);
    assert_contains(&fleet.says("nibbled status", 1), "ns1: fault: version 0.2.0; site from a later push");
    for command in ["nibbled push", "nibbled push --dry-run"] {
        assert_contains(&fleet.says(command, 1), "a push would undo the changes since");
    }
    fleet.nodes[1] = None;
    let said = tick(&fleet, 1);
    assert!(
        said.contains("ns1: serves a later push than this host knows")
            && said.contains("ns2: nothing was sent"),
        "{said}"
    );

    // With no node to tell it, the timer sends the old site, and the nodes refuse that.
    fleet.nodes[0] = None;
    tick(&fleet, 0);
    (0..2).for_each(|index| fleet.start(index));
    assert_contains(&fleet.node(1).log(), "the key timer sent an older site");
    assert_eq!(fleet.versions(), [1, 1]);
    fleet.says("nibbled push --force && nibbled status", 0);
}

#[test]
fn a_push_that_stopped_halfway_goes_no_further() {
    let mut fleet = Fleet::new();
    // The second node dies as its file arrives.
    let pid = fleet.node(1).pid();
    fleet.key_host.write("bin/rsync", &format!("#!/bin/sh\nkill -9 {pid}\n"));
    let folder = fleet.folders[1].path("").display().to_string();
    fleet.configure(&folder, "127.0.0.1:");
    fleet.edit(1, 50);
    let said = fleet.says("chmod +x bin/rsync && PATH=$PWD/bin:$PATH nibbled push --wait 2s", 1);
    assert_contains(
        &said,
        "the push stopped at ns2, and is withdrawn; the new site has reached 1 of 2 nodes",
    );
    fleet.configure("127.0.0.1:\"", &format!("{folder}\""));
    fleet.start(1);
    fleet.key_host.ok("nibbled keys roll --all --zsk");
    assert_contains(&tick(&fleet, 1), "ns1: does not serve the last push. The keys were sent");
    assert_eq!((fleet.versions(), keys_are_current(&fleet)), ([1, 0], 2));
}

#[test]
fn the_record_that_a_node_serves_outlasts_any_number_of_pushes_to_the_others() {
    let fleet = Fleet::new();
    tick(&fleet, 0);
    let first = fleet.key_host.ok("ls state/pushed/*.tar");
    fleet.says("for n in 1 2 3 4 5; do nibbled push ns1 || exit; done", 0);
    let kept = fleet.key_host.ok("ls state/pushed/*.tar");
    assert_eq!((kept.starts_with(&first), kept.lines().count()), (true, 4));
}

#[test]
#[ignore = "needs libfaketime"]
fn status_shows_a_timer_that_does_not_run() {
    let said = Fleet::new().says(&format!("{} nibbled status", faketime("FAKETIME=+46d")), 1);
    assert_contains(&said, "so check that the key timer runs");
}

#[test]
fn a_lost_record_is_made_again_only_from_the_very_files_that_were_pushed() {
    let fleet = Fleet::new();
    fleet.key_host.ok("rm -r state && nibbled keys roll --all --zsk");
    fleet.edit(1, 50);
    assert_contains(&tick(&fleet, 1), "no record of the push that the nodes serve");
    assert_eq!((fleet.versions(), keys_are_current(&fleet)), ([0, 0], 0));
    fleet.edit(0, 50);
    assert_contains(&tick(&fleet, 0), "It has been rebuilt");
    fleet.says("nibbled status && truncate -s 2000 state/pushed/*.tar", 0);
    assert_contains(&tick(&fleet, 0), "It has been rebuilt");
}

#[test]
fn before_the_first_push_the_timer_sends_nothing() {
    let fleet = Fleet::unpushed();
    assert_contains(&tick(&fleet, 0), "run `nibbled push`");
    assert!(!fleet.folders[0].path("site.tar").exists());
}
