use std::time::Duration;

use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use rstest::rstest;

use super::{keyring, load, timing, zone};
use crate::dns::{RrsetsBuf, Rtype, read_type_bitmap};
use crate::keys::algorithm::Algorithm::EcdsaP256;
use crate::keys::folder::KeySpec;
use crate::keys::timing::Event;
use crate::testing::caches::tags;
use crate::testing::{Node, assert_contains, at, lines, name};

#[test]
fn a_sha_1_ds_counts_only_when_there_is_no_better_one() {
    let site = load(&zone(&[true, false]), at(0));
    let [one, other] = &keyring(&site).keys[..] else { panic!("there are two keys") };
    let sha_1 = digest(&SHA1_FOR_LEGACY_USE_ONLY, &[one.zone.wire(), &one.dnskey].concat());
    let weak = [&one.tag.to_be_bytes(), &[13, 1], sha_1.as_ref()].concat();
    let is_named = |records| RrsetsBuf::sorted(Rtype::DS, 1, records).rrsets().all(|ds| one.is_in(ds));
    assert!(is_named(vec![weak.clone()]) && !is_named(vec![weak, other.ds()]));
}

#[test]
fn a_deleted_key_no_longer_sets_the_dnskey_ttl() {
    let folder = zone(&[true]);
    let timing = timing(&[(Event::Publish, 0), (Event::Delete, 500)]);
    let spec = KeySpec { algorithm: EcdsaP256, is_entry_point: false, ttl: Some(7), timing };
    folder.keys().create(name("e").view(), spec).unwrap();
    let mut node = folder.serve();
    let ttls = [499, 500].map(|secs| {
        node.now = at(secs);
        node.ask("e", Rtype::DNSKEY).answer[0].ttl
    });
    assert_eq!(ttls, [7, 100]);
}

#[rstest]
#[case("e. DNSKEY 256 3 5 AQID", Some("Delete: 20200101000000"), "warning: ignored, since it cannot be used")]
#[case("; Delete: 20200101000000 (then)\ne. DNSKEY 256 3 13 AQID", None, "left service at 2020-01-01")]
#[case("e. IN KEY 512 3 13 AQID", Some(""), "warning: ignored, since it is a KEY")]
#[case("e. DNSKEY 256 3 5 AQID", Some("Delete: 20990101000000"), "algorithm 5 is not supported")]
#[case("e. DNSKEY 256 3 5 AQID", Some("Inactive: 20200101000000"), "algorithm 5 is not supported")]
fn an_unusable_key_is_an_error_only_while_it_has_a_part(
    #[case] public: &str,
    #[case] private: Option<&str>,
    #[case] problem: &str,
) {
    let folder = zone(&[true]);
    folder.write("keys/Ke.+005+00001.key", public);
    private.inspect(|text| folder.write("keys/Ke.+005+00001.private", text));
    let (site, problems) = folder.load(at(0));
    assert_contains(&problems, problem);
    assert_eq!(site.is_none(), problem.contains("not supported"));
}

#[test]
fn cds_and_the_apex_bitmap_follow_the_schedule_with_no_reload() {
    let folder = zone(&[]);
    let tag =
        folder.add_key("e", EcdsaP256, true, timing(&[(Event::SyncPublish, 10), (Event::SyncDelete, 20)]));
    let mut node = folder.serve();
    for (secs, is_offered) in [(9, false), (10, true), (19, true), (20, false)] {
        node.now = at(secs) + Duration::from_millis(999);
        let listed = read_type_bitmap(&node.ask_signed("e", Rtype::NSEC).answer[0].data[5..]).unwrap();
        for rtype in [Rtype::CDS, Rtype::CDNSKEY] {
            assert_eq!(
                (listed.contains(&rtype), !node.ask_signed("e", rtype).answer.is_empty()),
                (is_offered, is_offered)
            );
        }
        assert!(
            lines(&node.ask("e", Rtype::CDS).answer)
                .iter()
                .all(|line| line.starts_with(&format!("e. CDS {tag} 13 2 ")))
        );
    }
}

#[rstest]
fn the_last_key_signs_on_past_its_end(#[values(&[][..], &[false])] others: &[bool]) {
    let folder = zone(others);
    let tag = folder.add_key("e", EcdsaP256, true, timing(&[(Event::Inactive, 10), (Event::Delete, 20)]));
    assert_contains(
        &folder.load(at(0)).1,
        &format!("warning: key {tag} of e. leaves the zone with no active key"),
    );
    let mut node = Node { now: at(30), ..folder.serve() };
    assert!(tags(&node.ask_signed("e", Rtype::DNSKEY).answer).contains(&(Rtype::RRSIG, tag)));
    assert_eq!(folder.load(at(30)).1.contains("nibbled.toml:4: e. has no active key now"), others.is_empty());
}

#[rstest]
#[case(&[(Event::Inactive, 50)], &[(Event::Publish, 0), (Event::Activate, 50)], "before caches can know it")]
#[case(&[(Event::Inactive, 50)], &[(Event::Created, 0), (Event::Activate, 50)], "before caches can know it")]
#[case(&[(Event::Inactive, 100), (Event::Delete, 499)], &[(Event::Publish, 0), (Event::Activate, 100)], "caches can hold its signatures")]
#[case(&[(Event::Inactive, 100)], &[(Event::Publish, 0), (Event::Activate, 101)], "no active key in its place")]
fn an_unsafe_schedule_gets_one_warning(
    #[case] old: &[(Event, u64)],
    #[case] new: &[(Event, u64)],
    #[case] warning: &str,
) {
    let folder = zone(&[]);
    for fields in [old, new] {
        folder.add_key("e", EcdsaP256, true, timing(fields));
    }
    let (site, problems) = folder.load(at(0));
    assert!(site.is_some() && problems.lines().count() == 1, "{problems}");
    assert_contains(&problems, warning);
}

#[rstest]
fn a_new_ksk_is_early_only_if_it_signs_alone(#[values(149, 150)] old_ends: u64) {
    let folder = zone(&[false]);
    folder.add_key("e", EcdsaP256, true, timing(&[(Event::Inactive, old_ends)]));
    folder.add_key("e", EcdsaP256, true, timing(&[(Event::Publish, 50), (Event::Activate, 50)]));
    assert_eq!(folder.load(at(0)).1.contains("before caches can know it"), old_ends < 150);
}
