//! How a node handles each archive, while it runs and after a restart.

use std::fs;
use std::sync::Arc;

use rstest::rstest;

use crate::dns::Rtype;
use crate::files::archive::{Archive, Member, Sender};
use crate::site::Site;
use crate::testing::fleet::{CONFIG, KeyHost, NodeFolder, Started, ZONES};
use crate::testing::{Node, at, name, pointer};

const DAY: u64 = 86_400;

/// A node that serves the customer "first", from the push at time 10.
fn running() -> (KeyHost, NodeFolder, Started) {
    let key_host = KeyHost::new(CONFIG);
    key_host.export(at(0));
    let folder = NodeFolder::with(&key_host.archive(10, Sender::Push));
    let started = folder.start(at(0));
    (key_host, folder, started)
}

fn customer(site: &Site) -> String {
    let data = Node::new(site.clone()).ask(&pointer("192.0.2.7"), Rtype::PTR).answer.remove(0).data;
    String::from_utf8_lossy(&data[1..=data[0].into()]).into()
}

fn with_member(mut archive: Archive, name: &str, text: Option<&str>) -> Archive {
    archive.members.remove(name);
    archive.members.extend(text.map(|text| (name.into(), Member::new(text.as_bytes().to_vec()))));
    archive
}

#[rstest]
#[case("nibbled.toml", Some("[server]\nunknown = 1"), "it does not load")]
#[case("nibbled.toml", None, "it does not load")]
#[case("bare.zone", Some("@ A oops"), "it does not load")]
#[case("c.csv", None, "it does not load")]
#[case("keys/Kexample.net.export", None, "its keys are not fit to serve")]
#[case("keys/Kexample.net.export", Some("Export-format: 1\n"), "its keys are not fit to serve")]
fn a_push_that_does_not_load_whole_changes_nothing_even_after_a_restart(
    #[case] member: &str,
    #[case] text: Option<&str>,
    #[case] summary: &str,
) {
    let (key_host, folder, mut node) = running();
    key_host.name_customer("second");
    folder.put(&with_member(key_host.archive(11, Sender::Push), member, text));
    assert_eq!(node.reload(at(1)).err().unwrap(), summary);
    let site = folder.start(at(2)).site.unwrap();
    assert_eq!((customer(&site), site.holds_back()), ("first".into(), false));
    assert_eq!(site.status(None, at(2)).refusal.unwrap().summary, summary);
}

#[test]
fn only_the_holder_of_a_refused_archive_learns_what_is_wrong_in_it() {
    let (key_host, folder, _) = running();
    let archive = with_member(key_host.archive(11, Sender::Push), "bare.zone", Some("private-name A oops"));
    folder.put(&archive);
    let site = folder.start(at(1)).site.unwrap();
    let detail = |ticket: Option<&str>| site.status(ticket.map(str::as_bytes), at(1)).refusal.unwrap().detail;
    assert!(detail(Some(&archive.ticket())).unwrap().contains("site.tar/bare.zone:1: "));
    assert_eq!([None, Some(&*archive.id()), Some("")].map(detail), [None, None, None]);
}

#[test]
fn new_keys_alone_leave_the_lists_and_zones_as_they_are() {
    let (key_host, folder, mut node) = running();
    let old = node.site.clone().unwrap();
    key_host.export(at(DAY));
    folder.put(&key_host.archive(10, Sender::Timer));
    let new = node.reload(at(DAY)).unwrap();
    assert!(Arc::ptr_eq(&old.customers.slots[0].list, &new.customers.slots[0].list));
    assert!(old.zones().zip(new.zones()).all(|(old, new)| Arc::ptr_eq(&old.store, &new.store)));
    assert_eq!(new.status(None, at(DAY)).export_ends, Some(at(31 * DAY)));
}

#[test]
fn one_zone_s_bad_keys_from_the_timer_cost_no_other_zone_and_no_restart() {
    let (key_host, folder, mut node) = running();
    key_host.export(at(DAY));
    folder.put(&with_member(key_host.archive(10, Sender::Timer), "keys/Kexample.net.export", None));
    let ends =
        |site: &Site| ZONES.map(|zone| site.zones.get(name(zone).view()).unwrap().export().unwrap().until);
    assert_eq!(ends(node.reload(at(DAY)).unwrap()), [at(31 * DAY), at(30 * DAY)]);
    for _ in 0..2 {
        let site = folder.start(at(DAY)).site.unwrap();
        assert_eq!(
            (ends(&site), site.status(None, at(DAY)).zones_held_back),
            ([at(31 * DAY), at(30 * DAY)], 1)
        );
    }
}

#[test]
fn keys_that_are_not_valid_yet_are_refused_after_a_restart_too() {
    let (key_host, folder, _) = running();
    key_host.export(at(10 * DAY));
    folder.put(&key_host.archive(11, Sender::Push));
    let started = folder.start(at(0));
    assert!(started.log.contains("which is in the future"), "{}", started.log);
    assert_eq!(started.site.unwrap().status(None, at(0)).export_ends, Some(at(30 * DAY)));
}

#[rstest]
#[case(Sender::Timer, "first")]
#[case(Sender::Push, "older")]
fn only_a_person_takes_a_node_back_to_an_older_site(#[case] sender: Sender, #[case] served: &str) {
    let (key_host, folder, mut node) = running();
    key_host.name_customer("older");
    folder.put(&key_host.archive(9, sender));
    assert_eq!(node.reload(at(1)).is_ok(), sender == Sender::Push);
    assert_eq!(customer(&folder.start(at(1)).site.unwrap()), served);
}

#[test]
fn the_last_good_copy_stands_in_for_a_lost_archive_unless_a_configuration_does() {
    let (_keeper, folder, _) = running();
    fs::remove_file(folder.path("site.tar")).unwrap();
    let site = folder.start(at(1)).site.unwrap();
    assert_eq!(
        (&*customer(&site), &*site.status(None, at(1)).refusal.unwrap().summary),
        ("first", "it is missing")
    );
    fs::write(folder.path("nibbled.toml"), "").unwrap();
    assert!(folder.start(at(1)).is_plain);
}

#[test]
fn a_first_archive_that_is_broken_leaves_the_configuration_in_service() {
    let (key_host, ..) = running();
    let folder =
        NodeFolder::with(&with_member(key_host.archive(10, Sender::Push), "bare.zone", Some("@ A oops")));
    let alone = folder.start(at(0));
    assert!(alone.site.is_none() && !alone.is_plain);
    fs::write(folder.path("nibbled.toml"), "").unwrap();
    let beside = folder.start(at(0));
    assert!(beside.is_plain && beside.log.contains("site.tar: refused: it does not load"), "{}", beside.log);
}

#[test]
fn a_node_with_nowhere_to_write_serves_and_warns() {
    let (key_host, ..) = running();
    let folder = NodeFolder::with(&key_host.archive(10, Sender::Push));
    fs::write(folder.path("state"), "").unwrap();
    let started = folder.start(at(0));
    assert!(started.log.contains("warning: cannot write"), "{}", started.log);
    assert_eq!(customer(&started.site.unwrap()), "first");
}

#[test]
fn whatever_an_archive_says_the_node_writes_only_under_state() {
    let secondary = |zone, file| {
        format!("[[zone]]\nname = '{zone}'\nfile = '{file}'\nprimaries = ['127.0.0.1']\ndnssec = false\n")
    };
    let files = [
        ("a", "/etc/passwd"),
        ("b", "state/../../b"),
        ("c", "state/last-good.tar"),
        ("d", "state/copies/d.zone"),
    ];
    let tables = files.map(|(zone, file)| secondary(zone, file)).concat();
    let (key_host, ..) = running();
    let text = format!(
        "[server]\npid_file = '/etc/shadow'\nkeys = '/etc/keys'\nlisten = ['127.0.0.9']\n{CONFIG}{tables}"
    );
    let folder =
        NodeFolder::with(&with_member(key_host.archive(10, Sender::Push), "nibbled.toml", Some(&text)));
    let config = folder.start(at(0)).site.unwrap().config;
    let copies: Vec<_> = config.zones.iter().filter_map(|zone| Some(zone.upstream()?.copy.clone())).collect();
    let expected = ["zones/a.zone", "zones/b.zone", "zones/c.zone", "copies/d.zone"];
    assert_eq!(copies, expected.map(|file| folder.path("state").join(file)));
    assert_eq!(config.server.pid_file, Some(folder.path("state/nibbled.pid")));
    assert_eq!(config.server.listen, Some(vec!["127.0.0.3:53".parse().unwrap()]));
}

#[test]
fn a_node_is_told_of_the_ksks_in_its_folder() {
    let (key_host, folder, mut node) = running();
    fs::rename(key_host.folder.0.path().join("keys"), folder.path("keys")).unwrap();
    assert_eq!(node.reload(at(0)).unwrap().status(None, at(0)).stray_ksks, 2);
    let log = folder.start(at(0)).log;
    assert!(log.contains(".private: warning: this is the secret of a KSK, and 1 more"), "{log}");
}
