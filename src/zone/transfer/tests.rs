use std::collections::BTreeMap;

use proptest::prelude::*;
use rstest::rstest;

use super::{Kind, Records, Transfer, Version};
use crate::dns::message::{CLASS_IN, Record};
use crate::dns::{Name, Rrsets, Rtype};
use crate::testing::{assert_contains, name, seeded};
use crate::zone::store::{Position, Store};
use crate::zonefile::copy;
use crate::zonefile::fields::parse_type;
use crate::zonefile::rdata::from_text;

const DS: &str = "DS 1 13 9 abcd";

struct Script<I>(I);

impl<I: Iterator<Item = Record>> Records for Script<I> {
    fn next(&mut self) -> Result<Record, String> {
        self.0.next().ok_or("cut short".into())
    }

    fn finish(&mut self) -> Result<(), String> {
        self.0.next().map_or(Ok(()), |_| Err("more follows".into()))
    }
}

/// A number is a SOA with that serial, `ns` is the NS, and any other lone word a TXT at the apex. Anything
/// else is `owner TTL TYPE data`.
fn record(text: &str) -> Record {
    let line = match text {
        _ if text.contains(' ') => text.into(),
        _ if text.parse::<u32>().is_ok() => format!("@ 5 SOA a. b. {text} 1 1 9 1"),
        "ns" => "@ 5 NS a.".into(),
        _ => format!("@ 5 TXT {text}"),
    };
    let [owner, ttl, rtype, data] = line.splitn(4, ' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
    let (owner, rtype) =
        (Name::parse(owner.as_bytes(), name("e").view()).unwrap(), parse_type(rtype.as_bytes()).unwrap());
    Record { owner, rtype, class: CLASS_IN, ttl: ttl.parse().unwrap(), data: from_text(rtype, data).unwrap() }
}

/// `script` has commas between its records.
fn receive(script: &str, current: Option<&Store>) -> Result<Version, String> {
    let (apex, records) =
        (name("e"), script.split(',').map(str::trim).filter(|text| !text.is_empty()).map(record));
    let transfer = Transfer {
        records: Script(records),
        apex: apex.view(),
        source: "xfr".as_ref(),
        current,
        asked: Kind::Incremental,
    };
    transfer.receive()
}

fn after(script: &str) -> Result<Version, String> {
    receive(script, Some(&receive("4294967295, ns, a, b, 4294967295", None).unwrap().store))
}

/// The lines of the copy, less its comment.
fn written(store: &Store) -> Vec<String> {
    let mut text = Vec::new();
    copy::write(store, &mut text).unwrap();
    String::from_utf8(text).unwrap().lines().skip(1).map(String::from).collect()
}

#[rstest]
#[case::full("1, ns, c, 1", "c")]
#[case::one_step("1, 4294967295, a, @ 5 DNSKEY 256 3 13 AQID, 1, c, 1", "b c")]
#[case::added_then_deleted("2, 4294967295, 1, c, 1, c, a, 2, 2", "b")]
#[case::deleted_then_added("2, 4294967295, a, 1, 1, 2, a, 2", "a b")]
#[case::no_data_at_the_apex("2, 4294967295, 1, @ 5 NULL \\# 0, 1, @ 5 NULL \\# 0, 2, 2", "a b")]
fn a_transfer_gives_the_primary_s_zone(#[case] script: &str, #[case] texts: &str) {
    let head = [format!("e. 5 IN SOA a. b. {} 1 1 9 1", &script[..1]), "e. 5 IN NS a.".into()];
    let texts = texts.split(' ').map(|text| format!("e. 5 IN TXT \"{text}\""));
    assert_eq!(written(&after(script).unwrap().store), head.into_iter().chain(texts).collect::<Vec<_>>());
}

#[rstest]
#[case("ns, 1", "does not start with the SOA")]
#[case("1, ns, c", "cut short")]
#[case("1, 4294967295, a, 1, c", "cut short")]
#[case("1, ns, 1, c", "more follows")]
#[case("1, ns, 2", "first and last SOA records have different serials")]
#[case("4294967294, ns, 4294967294", "is not newer")]
#[case("3, 4294967295, 1, 2, 3, 3", "skips from serial 1 to 2")]
#[case("1, 4294967295, @ 5 SOA \\# 1 00, 1, 1", "a malformed SOA")]
#[case("1, 4294967295, z, 1, 1", "that the copy does not have")]
#[case("1, 4294967295, ns, 1, 1", "has no NS record")]
#[case("1, ns, @ 5 CNAME a., 1", "both a CNAME and")]
#[case("1, 4294967295, 1, w 5 CNAME a., w 5 CNAME b., 1", "only one CNAME")]
#[case("1, 4294967295, 1, w 5 NS \\# 1 07, 1", "does not fit the type")]
#[case(&format!("1, ns, {} 1", "a,".repeat(50_000)), "has more than 50000 records")]
fn a_broken_transfer_is_refused(#[case] script: &str, #[case] cause: &str) {
    assert_contains(&after(script).err().unwrap(), cause);
}

#[rstest]
fn what_a_primary_s_signer_makes_is_dropped_with_one_warning(
    #[values("1, ns, a, b, {}, 1", "1, 4294967295, 1, {}, 1")] script: &str,
) {
    let made = "@ 5 CDS 0 0 0 00, @ 5 CDNSKEY 0 3 0 AA==, @ 5 CDS 1 13 9 ab, @ 5 DNSKEY 256 3 13 AQID, \
        @ 0 NSEC3PARAM \\# 5 0100000000, @ 0 TYPE65534 \\# 5 0d00010001, @ 5 ZONEMD \\# 7 00000001010100";
    let Version { store, warnings, .. } = after(&script.replace("{}", made)).unwrap();
    assert_eq!((store.record_count, store.left_out_count, warnings.iter().count()), (4, 0, 1));
    assert_contains(&warnings.to_string(), "CDS and CDNSKEY records are dropped");
}

#[rstest]
#[case("* 5 NS a.", "a wildcard cannot be delegated")]
#[case(&format!("@ 5 {DS}"), "it belongs in the parent zone")]
#[case("sub 5 DS 1 13 2 abcd", "the digest has 2 octets, not 32")]
#[case("w 5 A \\# 3 010203", "the data does not fit the type")]
fn a_faulty_record_is_left_out_until_the_primary_deletes_it(#[case] faulty: &str, #[case] cause: &str) {
    let Version { store, warnings, .. } = after(&format!("1, 4294967295, 1, {faulty}, c, 1")).unwrap();
    assert_contains(&warnings.to_string(), &format!("{cause}; the record is left out"));
    assert_eq!((store.record_count, store.left_out_count, store.names().count()), (5, 1, 1));
    let repaired = receive(&format!("2, 1, {faulty}, 2, 2"), Some(&store)).unwrap();
    assert_eq!(
        (repaired.store.record_count, repaired.store.left_out_count, repaired.kind()),
        (5, 0, Kind::Incremental)
    );
}

#[test]
fn an_rrset_has_a_lower_ttl_only_while_the_record_with_it_is_there() {
    let ttl = |store: &Store| store.glue(store.apex()).get(Rtype::TXT).unwrap().ttl;
    let added = after("1, 4294967295, 1, @ 2 TXT low, 1").unwrap().store;
    let deleted = receive("2, 1, @ 2 TXT low, 2, 2", Some(&added)).unwrap().store;
    assert_eq!([ttl(&added), ttl(&deleted)], [2, 5]);
}

#[test]
fn a_small_change_to_a_large_zone_copies_few_records() {
    let records: String = (0..2000).map(|n| format!("h{n} 5 TXT x,")).collect();
    let old = receive(&format!("1, ns, {records} 1"), None).unwrap().store;
    let new = receive("2, 1, h500 5 TXT x, 2, h1234a 5 TXT y, 2", Some(&old)).unwrap().store;
    let is_copied = |(owner, rrsets): &(Name, Rrsets<'_>)| !std::ptr::eq(rrsets.0, old.glue(owner.view()).0);
    assert!((3..40).contains(&new.names().filter(is_copied).count()));
}

/// Every name of up to `depth` labels from `a`, `b` and `*`.
fn owners(depth: usize) -> Vec<String> {
    let longer = |names: &Vec<String>| {
        Some(names.iter().flat_map(|name| ["a", "b", "*"].map(|label| format!("{label}.{name}"))).collect())
    };
    std::iter::successors(Some(vec!["e.".to_owned()]), longer).take(depth + 1).flatten().collect()
}

/// All that lookups can learn of a store.
fn observed(store: &Store) -> Vec<String> {
    let of_name = |owner: String| {
        let owner = name(&owner);
        let position = match store.position(owner.view()) {
            Position::Exact(role, rrsets) => format!("{role:?} {rrsets:?}"),
            Position::Hidden(role, above, rrsets) => format!("below {above} {role:?} {rrsets:?}"),
            Position::Absent { closest_encloser } => format!("absent below {closest_encloser}"),
        };
        let (glue, wildcard) = (store.glue(owner.view()), store.wildcard(owner.view()));
        format!("{owner} {position} {glue:?} {wildcard:?} {}", store.has_label_starting(owner.view()))
    };
    let totals = format!("{:?}", (store.record_count, store.left_out_count, store.longest_ttl, store.size()));
    owners(4).into_iter().map(of_name).chain([totals]).chain(written(store)).collect()
}

proptest! {
    #![proptest_config(seeded(96))]

    /// Each step deletes its record if the zone has it, and otherwise adds it.
    #[test]
    fn any_series_of_changes_gives_what_a_whole_transfer_does(
        transfers in prop::collection::vec(prop::collection::vec((0..40usize, 0..7usize, 1..4u32), 0..30), 1..12),
    ) {
        let (owners, kinds) = (owners(3), ["TXT a", "TXT b", "TXT c", "NS b.", "DNAME x.", DS, "DS 1 13 2 ab"]);
        let (mut primary, mut serial) = (BTreeMap::new(), 1);
        let mut store = receive("1, ns, 1", None).unwrap().store;
        for steps in transfers.into_iter().filter(|steps| !steps.is_empty()) {
            let mut script = String::new();
            for (owner, kind, ttl) in steps {
                let text = format!("{} {ttl} {}", owners[owner], kinds[kind]);
                script += &match primary.remove(&(owner, kind)) {
                    Some(old) => format!("{serial}, {old}, {},", serial + 1),
                    None => format!("{serial}, {}, {},", serial + 1, primary.entry((owner, kind)).or_insert(text)),
                };
                serial += 1;
            }
            store = receive(&format!("{serial}, {script} {serial}"), Some(&store)).unwrap().store;
            let all = primary.values().cloned().collect::<Vec<_>>().join(",");
            prop_assert_eq!(observed(&store), observed(&receive(&format!("{serial}, ns, {all}, {serial}"), None).unwrap().store));
        }
    }

    #[test]
    fn any_journal_applies_or_is_refused(
        steps in prop::collection::vec((0..2u8, 0..6u8, 0..50u8, prop::collection::vec(0..3u8, 0..6)), 0..4),
    ) {
        let step = |(action, label, rtype, data): (u8, u8, u8, Vec<u8>)| {
            let owner = [&[1, b"abcd*\0"[usize::from(label)]][..], b"\x03ip6\x04arpa\0"].concat();
            [&[action][..], &owner, &[0, rtype, 0, 0, 0, 5, 0, data.len() as u8], &data].concat()
        };
        crate::testing::fuzz::journal(&steps.into_iter().flat_map(step).collect::<Vec<_>>());
    }
}
