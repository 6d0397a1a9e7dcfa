//! Changes in a fleet of two nodes, of which ns1 is the leader at first.

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;
use rstest::rstest;
use serde_json::json;

use crate::fleet::rig::Fleet;
use crate::support::api::{CLIENTS, ZONES, replace, with};
use crate::support::client::{answers, ask, connect};
use crate::support::update::{CLIENT, Update, add, set, text, try_set};
use crate::support::{HEAD, assert_contains, eventually};

impl Fleet {
    fn with_changes() -> Self {
        let mut fleet = Self::unpushed();
        fleet.key_host.add_client();
        fleet.configure("[[tsig]]", "[changes]\nnode = 'ns1'\n[[tsig]]");
        fleet.key_host.ok("nibbled push --wait 0");
        (0..2).for_each(|index| fleet.start(index));
        fleet.set(0, "first");
        fleet.wait_for(&["first"]);
        fleet
    }

    /// Gives a name its own label as a TXT record.
    #[track_caller]
    fn set(&self, index: usize, label: &str) {
        set(self.addresses[index], label, label);
    }

    fn stop(&mut self, index: usize) {
        self.node(index).stop(Signal::SIGTERM);
        self.nodes[index] = None;
    }

    /// Waits until the running nodes serve these names, and one serial.
    #[track_caller]
    fn wait_for(&self, labels: &[&str]) {
        let running =
            || (0..2).filter(|index| self.nodes[*index].is_some()).map(|index| self.addresses[index]);
        eventually(&labels.join(", "), || {
            let soas: Vec<_> =
                running().map(|at| answers(&ask(at, "example.net", Rtype::SOA), Rtype::SOA)).collect();
            let has_all = running().all(|at| labels.iter().all(|label| text(at, label) == *label));
            (has_all && soas.iter().all(|soa| *soa == soas[0])).then_some(())
        });
    }

    fn hand_over(&self) {
        self.configure("node = 'ns1'", "node = 'ns2'");
        self.key_host.run("nibbled push");
    }
}

#[test]
fn a_follower_has_no_client_s_secret_and_takes_no_change() {
    let mut fleet = Fleet::with_changes();
    let members = fleet.folders.each_ref().map(|folder| folder.ok("tar tf site.tar | grep secret"));
    assert_eq!(members, ["dhcp.secret\nstate/nodes.secret\n", "state/nodes.secret\n"]);
    assert_eq!(Update::new(&[], &[add("a", "a")]).rcode_on(&mut connect(fleet.addresses[1])), Rcode::NOTAUTH);
    fleet.node(1).wait_for("send UPDATEs and transfer requests to the leader, ns1");
    let status = fleet.says("nibbled status", 0);
    assert_contains(&status, "keys current; changes current, and taken here\nns2: ok: ");
    assert_eq!([0, 1].map(|index| fleet.node(index).metric("nibbled_changes_primary")), [1, 0]);
}

#[test]
fn the_api_and_its_comments_move_with_the_leader() {
    let mut fleet = Fleet::unpushed();
    fleet.key_host.write_tokens();
    fleet.key_host.append(&format!("\n[changes]\nnode = 'ns1'\nhttp = '127.0.0.1:0'\n{CLIENTS}"));
    fleet.key_host.ok("nibbled push --wait 0");
    (0..2).for_each(|index| fleet.start(index));
    let rrset =
        with(replace("a.example.net.", "TXT", &["\"a\""]), json!({"comments": [{"content": "kept"}]}));
    fleet.node(0).api("billing").patched("example.net", &[rrset]);
    fleet.wait_for(&["a"]);
    assert!(
        !fleet.node(1).log().contains("its page")
            && !fleet.folders[1].ok("tar tf site.tar").contains("billing")
    );
    for folder in [&fleet.key_host, &fleet.folders[1]] {
        assert_contains(
            &folder.fails("nibbled unset 10.0.0.1"),
            "only the leader, ns1, accepts live changes; run this command there",
        );
    }
    fleet.folders[0].ok("nibbled set 10.0.0.1 one.example.net");

    let old_address = fleet.node(0).api_address();
    fleet.hand_over();
    let zone = fleet.node(1).api("help").get(&format!("{ZONES}/example.net?rrset_name=a.example.net."));
    assert_eq!(zone["rrsets"][0]["comments"][0]["content"], "kept");
    eventually("the old primary's port to close", || std::net::TcpStream::connect(old_address).err());
    fleet.folders[1].ok("nibbled unset 10.0.0.1");
}

#[test]
fn the_host_that_pushes_sees_the_nodes_changes() {
    let mut fleet = Fleet::with_changes();
    assert_contains(&fleet.says("nibbled lookup first.example.net TXT", 0), "; from the change by dhcp at ");
    fleet.key_host.write("forward.zone", &format!("{HEAD}version PTR c0.v0.example.\nfirst TXT edited\n"));
    assert_contains(
        &fleet.says("nibbled push --dry-run", 0),
        "first.example.net. TXT: \"first\" (TTL 60) -> \"edited\" (TTL 3600)\n",
    );
    fleet.stop(0);
    assert_contains(&fleet.says("nibbled history", 0), " dhcp\n  + first.example.net. 60 IN TXT \"first\"\n");
    fleet.stop(1);
    assert_contains(
        &fleet.says("nibbled check", 0),
        "warning: the live changes are left out, since they could not be fetched from any node",
    );
    assert_contains(&fleet.says("nibbled history", 1), "could not be fetched from any node");
}

#[test]
fn a_push_reaches_a_follower_while_the_leader_is_down() {
    let mut fleet = Fleet::with_changes();
    fleet.stop(0);
    fleet.edit(1, 50);
    fleet.says("nibbled push", 1);
    fleet.start(1);
    assert_eq!((fleet.version(1), text(fleet.addresses[1], "first").as_str()), (1, "first"));
    fleet.start(0);
    fleet.set(0, "second");
    fleet.wait_for(&["first", "second"]);
    assert_eq!(fleet.versions(), [1, 1]);
}

#[test]
#[ignore = "needs prlimit"]
fn a_follower_that_falls_behind_shows_in_status_and_the_metrics() {
    let mut fleet = Fleet::with_changes();
    let pid = fleet.node(1).pid();
    fleet.key_host.ok(&format!("prlimit --pid {pid} --fsize=4000:"));
    ["a", "b", "c"].into_iter().for_each(|label| fleet.set(0, label));
    eventually("the metric", || {
        (fleet.node(0).metric("nibbled_changes_behind{peer=\"ns2\"}") == 3).then_some(())
    });
    assert_contains(
        &fleet.says("nibbled status", 1),
        "changes behind by 3; its change store cannot be written",
    );
    assert_contains(&fleet.says("nibbled status --json", 1), "\"changes_behind\": 3");
    fleet.key_host.ok(&format!("prlimit --pid {pid} --fsize=unlimited:"));
    fleet.wait_for(&["a", "b", "c"]);
    fleet.says("nibbled status", 0);
}

#[rstest]
#[case::removed("rm state/changes.db")]
#[case::damaged("head -c 20000 /dev/urandom > state/changes.db")]
#[case::older("cp backup.db state/changes.db")]
#[case::a_new_disk("rm -r state")]
fn a_node_whose_store_is_lost_or_older_gets_the_changes_from_the_other(
    #[case] harm: &str,
    #[values(0, 1)] index: usize,
) {
    let mut fleet = Fleet::with_changes();
    fleet.stop(index);
    fleet.folders[index].ok("cp state/changes.db backup.db");
    fleet.start(index);
    fleet.set(0, "second");
    fleet.wait_for(&["second"]);
    fleet.stop(index);
    fleet.folders[index].ok(harm);
    fleet.start(index);
    if !harm.contains("backup") {
        assert_eq!(text(fleet.addresses[index], "second"), "second", "its first answer is wrong");
    }
    fleet.set(0, "third");
    fleet.wait_for(&["first", "second", "third"]);
    assert_eq!(fleet.folders[index].ok("nibbled history --json").lines().count(), 3);
    fleet.says("nibbled status", 0);
}

#[test]
fn a_leader_that_has_lost_its_store_waits_for_another_node() {
    let mut fleet = Fleet::with_changes();
    (0..2).for_each(|index| fleet.stop(index));
    fleet.folders[0].ok("rm state/changes.db");
    fleet.start(0);
    assert_eq!(ask(fleet.addresses[0], "first.example.net", Rtype::TXT).header().rcode(), Rcode::SERVFAIL);
    assert_eq!(try_set(fleet.addresses[0], "a", "a"), Rcode::SERVFAIL);
    assert_contains(&fleet.says("nibbled status", 1), "its change store is missing or damaged");
    fleet.start(1);
    fleet.wait_for(&["first"]);
    fleet.set(0, "second");
    fleet.wait_for(&["first", "second"]);
}

#[test]
fn a_leader_with_a_new_disk_that_took_changes_alone_loses_none_of_either_side() {
    let mut fleet = Fleet::with_changes();
    (0..2).for_each(|index| fleet.stop(index));
    fleet.folders[0].ok("rm -r state");
    fleet.start(0);
    ["a", "b", "c"].into_iter().for_each(|label| fleet.set(0, label));
    fleet.start(1);
    assert_eq!(text(fleet.addresses[1], "first"), "first");
    fleet.wait_for(&["first", "a", "b", "c"]);
    assert_contains(&fleet.says("nibbled history first.example.net", 0), " dhcp\n  + first.example.net.");
}

#[rstest]
fn a_lost_leader_that_returns_follows_and_brings_what_only_it_had(
    #[values(true, false)] has_missed_the_push: bool,
) {
    let mut fleet = Fleet::with_changes();
    fleet.stop(1);
    fleet.set(0, "unsent");
    set(fleet.addresses[0], "both", "older");
    fleet.stop(0);
    fleet.start(1);
    fleet.folders[0].ok("cp site.tar old.tar");
    fleet.edit(1, 50);
    fleet.hand_over();
    ["both", "new"].into_iter().for_each(|label| fleet.set(1, label));
    if has_missed_the_push {
        fleet.folders[0].ok("mv old.tar site.tar");
    }
    fleet.start(0);
    let refused = Update::new(&[], &[add("late", "late")]).rcode_on(&mut connect(fleet.addresses[0]));
    assert_eq!(refused, if has_missed_the_push { Rcode::REFUSED } else { Rcode::NOTAUTH });
    fleet.wait_for(&["first", "unsent", "both", "new"]);
    fleet.says("nibbled push && nibbled status", 0);
    assert_eq!(fleet.versions(), [1, 1]);
}

#[test]
fn handing_over_under_a_stream_of_changes_loses_none() {
    let fleet = Fleet::with_changes();
    let (mut accepted, addresses) = (Vec::new(), fleet.addresses);
    std::thread::scope(|scope| {
        let push = scope.spawn(|| fleet.hand_over());
        // A client that tries the nodes in turn, as Kea does.
        for label in (0..).map(|n| format!("n{n}")) {
            let (was_over, update) = (push.is_finished(), Update::new(&[], &[add(&label, &label)]));
            let taker =
                addresses.into_iter().position(|at| update.rcode_on(&mut connect(at)) == Rcode::NOERROR);
            accepted.extend(taker.map(|_| label));
            if was_over {
                return assert_eq!(taker, Some(1));
            }
        }
    });
    fleet.wait_for(&accepted.iter().map(String::as_str).collect::<Vec<_>>());
    fleet.says("nibbled status", 0);
}

#[test]
fn a_push_that_would_drop_every_change_needs_force() {
    let fleet = Fleet::with_changes();
    fleet.key_host.ok("mkdir old && cp nibbled.toml *.zone list.csv old");
    assert_eq!(fleet.says("nibbled diff old", 0), "No answer differs.\n");
    let config = fleet.key_host.read("nibbled.toml");
    fleet.key_host.write("nibbled.toml", config.split("[changes]").next().unwrap());
    assert_contains(&fleet.says("nibbled push --dry-run", 1), "first.example.net. TXT: \"first\" -> none");
    assert_contains(&fleet.says("nibbled push", 1), "the nodes would stop serving every live change");
    fleet.says("nibbled push --force", 0);
    assert_eq!(text(fleet.addresses[1], "first"), "");
    fleet.key_host.write("nibbled.toml", &config);
    fleet.says("nibbled push", 0);
    fleet.wait_for(&["first"]);
}

#[test]
fn a_single_server_s_changes_are_not_left_behind_on_the_key_host() {
    let mut fleet = Fleet::unpushed();
    let with_nodes = fleet.key_host.read("nibbled.toml") + "[changes]\nnode = 'ns1'" + CLIENT;
    fleet.key_host.write("nibbled.toml", with_nodes.split("[[node]]").next().unwrap());
    fleet.key_host.add_client();
    let mut single = fleet.key_host.start("nibbled serve --listen 127.0.0.1:0");
    set(single.address, "early", "early");
    single.stop(Signal::SIGTERM);
    fleet.key_host.write("nibbled.toml", &with_nodes);
    assert_contains(&fleet.says("nibbled push --wait 0", 0), "a push does not carry these live changes");
    (0..2).for_each(|index| fleet.start(index));
    fleet.set(0, "late");
    assert_contains(&fleet.says("nibbled check", 0), "a push does not carry these live changes");
    fleet.stop(1);
    fleet.folders[1].ok(&format!("cp {} state", fleet.key_host.path("state/changes.db").display()));
    fleet.start(1);
    fleet.wait_for(&["early", "late"]);
    assert!(!fleet.says("nibbled check", 0).contains("a push does not carry"));
}

#[test]
fn a_leader_that_is_restored_with_an_old_site_drops_no_change_to_the_newer_file() {
    let mut fleet = Fleet::with_changes();
    fleet.stop(0);
    fleet.folders[0].ok("tar cf backup site.tar state");
    fleet.start(0);
    fleet.key_host.write("forward.zone", &format!("{HEAD}pushed TXT file\n"));
    fleet.says("nibbled push", 0);
    fleet.set(0, "pushed");
    fleet.wait_for(&["pushed"]);
    (0..2).for_each(|index| fleet.stop(index));
    fleet.folders[0].ok("rm -r state && tar xf backup");
    fleet.start(0);
    fleet.set(0, "alone");
    fleet.start(1);
    fleet.node(0).wait_for("this node has an old zone file for example.net.");
    assert_eq!(try_set(fleet.addresses[0], "a", "a"), Rcode::SERVFAIL);
    fleet.says("nibbled push", 0);
    fleet.wait_for(&["first", "pushed", "alone"]);
}

#[test]
fn in_an_older_fleet_a_leader_with_a_new_disk_takes_no_change_alone() {
    let mut fleet = Fleet::with_changes();
    (0..2).for_each(|index| fleet.stop(index));
    let backdate = r#"sed -i 's/"changes_since": [0-9]*/"changes_since": 1/' MANIFEST.json"#;
    fleet.folders[0].ok(&format!(
        "rm -r state; mkdir x; cd x; tar xf ../site.tar; {backdate}; tar cf ../site.tar $(tar tf ../site.tar)"
    ));
    fleet.start(0);
    fleet.node(0).wait_for("it accepts no live changes until another node answers");
    assert_eq!(try_set(fleet.addresses[0], "first", "stolen"), Rcode::SERVFAIL);
    fleet.start(1);
    fleet.wait_for(&["first"]);
    fleet.set(0, "second");
}

#[test]
#[ignore = "needs sqlite3"]
fn damage_in_the_history_fails_check_and_holds_up_no_other_node() {
    let mut fleet = Fleet::with_changes();
    fleet.stop(1);
    ["a", "b"].into_iter().for_each(|label| fleet.set(0, label));
    fleet.stop(0);
    fleet.folders[0].ok("sqlite3 state/changes.db \"UPDATE log SET entry = x'ff' WHERE number = 3\"");
    assert_contains(&fleet.folders[0].fails("nibbled check"), "the change store is damaged");
    (0..2).for_each(|index| fleet.start(index));
    fleet.wait_for(&["first", "a", "b"]);
    fleet.key_host.ok("rm state/nodes.secret");
    assert_contains(&fleet.says("nibbled history", 1), "state/nodes.secret does not exist yet");
}

#[test]
fn a_rollover_by_hand_asks_no_node_and_waits_for_max_ttl() {
    let mut fleet = Fleet::with_changes();
    (0..2).for_each(|index| fleet.stop(index));
    let plan = || fleet.says("nibbled keys roll example.net --zsk --dry-run", 0);
    let last_day = |plan: String| {
        plan.split_whitespace()
            .filter(|word| word.len() >= 10 && word.as_bytes()[4] == b'-')
            .map(|time| time[..10].to_owned())
            .max()
    };
    let usual = plan();
    assert!(!usual.contains("live changes"), "{usual}");
    fleet.configure("[changes]", "[changes]\nmax_ttl = '1h'");
    assert!(last_day(plan()) < last_day(usual));
}
