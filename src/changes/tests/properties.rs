use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::sample::select;
use rstest::rstest;

use super::{CONFIG, Rig, absolute, request};
use crate::changes::database::{Contents, Database};
use crate::changes::fuzz;
use crate::dns::Name;
use crate::testing::denial::{check_proofs, edge};
use crate::testing::{Node, name, seeded};

const FORWARD: [&str; 14] = [
    "a",
    "b.a",
    "c.b.a",
    "*",
    "*.a",
    "x.*.a",
    "a\\000",
    "file",
    "in.file",
    "cut",
    "ns.cut",
    "ip-192-0-2-7",
    "j",
    "mail",
];
const REVERSE: [&str; 4] = ["7", "25", "x.7.2.0.192.in-addr.arpa.", "0-63.2.0.192.in-addr.arpa."];
const FILE: &str = "file TXT a\nin.file A 192.0.2.1\ncut NS ns.cut\nns.cut A 192.0.2.53\n";

/// Random requests. Some are refused, and some have no effect.
fn edit() -> impl Strategy<Value = String> {
    let actions = [
        "add # TXT a",
        "add # TXT b",
        "add # PTR a.example.",
        "add # CNAME a.example.",
        "add # DNAME a.example.",
        "add # NS ns.example.",
        "del # NS",
        "del # TXT \"a\"",
        "del #",
        "del #",
    ];
    (select([&FORWARD[..], &REVERSE].concat()), select(actions.to_vec()))
        .prop_map(|(owner, action)| action.replace('#', owner))
}

#[rstest]
fn no_nsec_denies_what_exists_after_changes(#[values("white-lies", "compact", "wide")] denial: &str) {
    let config = CONFIG.replace("[[zone]]", &format!("[[zone]]\ndenial = '{denial}'"));
    let known: Vec<Name> = FORWARD.iter().chain(&REVERSE).map(|owner| name(&absolute(owner))).collect();
    // The same responder is used throughout, so that a stale cache entry would show.
    let rig = Rig::with_config(&config, FILE);
    let node = std::cell::RefCell::new(Node::new(rig.site()));
    proptest!(seeded(500), |(change in edit(), edges in prop::collection::vec(edge(), 12))| {
        let mut node = node.borrow_mut();
        check_proofs(&mut node, denial, &known, &edges)?;
        rig.send_all("all", &[request(&change)]);
        node.site = rig.site();
        check_proofs(&mut node, denial, &known, &edges)?;
    });
    assert!(rig.serial() > 50);
}

fn checksums(rig: &Rig) -> Vec<u64> {
    rig.site().zones().map(|zone| zone.store.checksum()).collect()
}

#[test]
fn a_zone_that_was_changed_step_by_step_is_the_one_that_a_start_builds() {
    let files = select(vec![FILE, "", "file CNAME a.example.\na TXT a", "a NS ns.example.\ncut TXT a"]);
    let step = prop_oneof![9 => edit().prop_map(Ok), 1 => files.prop_map(Err)];
    proptest!(seeded(25), |(steps in prop::collection::vec(step, 60))| {
        let rig = Rig::new(FILE);
        for step in steps {
            match step {
                Ok(change) => drop(rig.send_all("all", &[request(&change)])),
                Err(file) => rig.reload(file),
            }
        }
        let before = checksums(&rig);
        prop_assert_eq!(checksums(&Rig::start(rig.stop())), before);
    });
}

/// Gives `to` the whole store of `from`, if that has anything new.
fn send(from: &Rig, to: &Rig) {
    let (source, mut items) = (Database::read(&from.store()).unwrap(), Vec::new());
    if !to.writer.lock().database().unwrap().includes(source.position().unwrap()).unwrap() {
        let gathered = source.each_item(Contents::WithHistory, |item| {
            items.push(Ok(item));
            Ok(())
        });
        let (scratch, _) = to.writer.lock().scratch().unwrap();
        gathered.and_then(|()| scratch.fill(items.into_iter())).unwrap();
        to.writer.lock().take_whole("other", scratch).unwrap();
    }
}

#[test]
fn two_nodes_that_both_took_changes_end_with_the_last_of_each_rrset() {
    let step = (any::<bool>(), prop::option::weighted(0.85, (0..5, 0..5_usize)));
    proptest!(seeded(60), |(steps in prop::collection::vec(step, 40))| {
        let (rigs, mut last) = ([Rig::new("n0 TXT file"), Rig::new("n0 TXT file")], BTreeMap::new());
        for (is_second, step) in steps {
            let (own, other) = (&rigs[usize::from(is_second)], &rigs[usize::from(!is_second)]);
            match step {
                None => send(other, own),
                Some((owner, value)) => {
                    // Few values, so that some requests change nothing at their node.
                    let record = [None, Some("TXT \"file\""), Some("TXT \"a\""), Some("TXT \"b\""), Some("CNAME a.example.")][value];
                    own.change(&format!("del n{owner}{}", record.map(|own| format!("; add n{owner} {own}")).unwrap_or_default()));
                    last.insert(owner, record.and_then(|own| own.split(' ').nth(1)).unwrap_or_default());
                }
            }
        }
        let serial = rigs.each_ref().map(Rig::serial).into_iter().max().unwrap();
        send(&rigs[1], &rigs[0]);
        send(&rigs[0], &rigs[1]);
        prop_assert_eq!(checksums(&rigs[0]), checksums(&rigs[1]));
        prop_assert!(rigs[0].serial() >= serial);
        for (owner, text) in last {
            prop_assert_eq!(rigs[0].answer(&format!("n{owner} TXT")), text, "n{}", owner);
        }
    });
}

#[test]
fn a_merge_keeps_the_later_of_an_alias_and_other_data() {
    for [earlier, later] in [["TXT \"a\"", "CNAME a.example."], ["CNAME a.example.", "TXT \"a\""]] {
        let rigs = [Rig::new(""), Rig::new("")];
        rigs[1].change(&format!("add w {earlier}"));
        rigs[0].change(&format!("add w {later}"));
        send(&rigs[1], &rigs[0]);
        assert_eq!(rigs[0].answer("w TXT"), later.split_once(' ').unwrap().1);
        assert_eq!(rigs[0].writer.lock().database().unwrap().records_of("all"), Ok(1));
    }
}

#[test]
fn any_update_is_refused_or_leaves_a_zone_that_a_file_can_hold() {
    let owners =
        select(vec![&b"\xc0\x0c"[..], b"\x04file\xc0\x0c", b"\x01*\xc0\x0c", b"\x01a\x03cut\xc0\x0c", b"\0"]);
    let types = select(vec![0_u8, 1, 2, 5, 6, 12, 16, 25, 39, 41, 43, 47, 49, 64, 250, 255]);
    let data = prop_oneof![
        select(vec![&b""[..], b"\xc0\x0c", b"\x01a\0", b"\x03abc"]).prop_map(Vec::from),
        prop::collection::vec(any::<u8>(), 0..8)
    ];
    let record =
        (owners, types, select(vec![1_u8, 1, 1, 254, 255]), data).prop_map(|(owner, rtype, class, data)| {
            [owner, &[0, rtype, 0, class, 0, 0, 0, 0, 0, data.len() as u8], &data].concat()
        });
    let (site, changed) = (Rig::new(FILE).stop().serve().site, std::cell::Cell::new(0));
    proptest!(seeded(6000), |(records in prop::collection::vec(record, 1..3))| {
        let octets = [vec![records.len() as u8], records.concat()].concat();
        changed.set(changed.get() + usize::from(fuzz::update(&site, &octets)));
    });
    assert!(changed.get() > 100, "{changed:?}");
}
