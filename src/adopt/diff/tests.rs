//! What `diff` prints for each kind of change, and that it misses none.

use std::net::IpAddr;

use proptest::prelude::*;
use rstest::rstest;

use super::difference::Subject;
use super::{Counts, between};
use crate::dns::{Rtype, Span};
use crate::site::Site;
use crate::testing::{Folder, HEAD, Node, at, pointer, seeded};

const V6: &str = "[[pool]]\nprefix = '2001:db8::/32'\nname = '{hex}.example.net'\n";
const V4: &str = "[[pool]]\nprefix = '192.0.2.0/24'\nname = 'h{4}.example.net'\n";

/// More tables, the rows of the list, and the records of the forward zone.
type Files<'a> = (&'a str, &'a str, &'a str);

fn try_site((tables, rows, records): Files<'_>) -> Option<Site> {
    let zone = |name, file| format!("[[zone]]\nname = '{name}'\nfile = '{file}'\ndnssec = false\n");
    let zones = [
        zone("2001:db8::/32", "bare.zone"),
        zone("192.0.2.0/24", "bare.zone"),
        zone("example.net", "f.zone"),
    ];
    let files =
        [("c.csv", &*format!("address,prefix,name,ns\n{rows}")), ("f.zone", &format!("{HEAD}{records}"))];
    Folder::new(&format!("{}[[customers]]\nfile = 'c.csv'\n{tables}", zones.concat()), &files).start(at(0)).0
}

fn lines(old: Files<'_>, new: Files<'_>) -> Vec<String> {
    let [old, new] = [old, new].map(|files| try_site(files).unwrap());
    between(&old, &new, at(0)).iter().map(ToString::to_string).collect()
}

#[rstest]
#[case::renamed((V4, "192.0.2.7,,a.example.org,\n", ""), (V4, "192.0.2.7,,b.example.org,\n", ""),
    &["192.0.2.7 PTR: a.example.org. -> b.example.org."])]
#[case::left((V4, "192.0.2.7,,a.example.net,\n", ""), (V4, "", ""),
    &["192.0.2.7 PTR: a.example.net. -> h7.example.net.", "a.example.net. A: 192.0.2.7 -> none"])]
#[case::delegated((V6, "", ""), (V6, ",2001:db8:cafe::/48,,ns.example.org\n", ""),
    &["2001:db8:cafe::/48 NS: none -> ns.example.org."])]
#[case::hidden_by_a_delegation(("", "2001:db8:cafe::1,,a.example.org,\n", ""),
    ("", "2001:db8:cafe::1,,a.example.org,\n,2001:db8:cafe::/48,,ns.example.org\n", ""),
    &["2001:db8:cafe::/48 NS: none -> ns.example.org.", "2001:db8:cafe::1 PTR: a.example.org. -> none"])]
#[case::ttl(("", "", "www 60 TXT a\n"), ("", "", "www 90 TXT a\n"), &["www.example.net. TXT: \"a\" (TTL 60) -> \"a\" (TTL 90)"])]
#[case::hash(("", "", ""), ("[[hash]]\ndomain = 'h.example.net'\n", "", ""), &["*.h.example.net. hash: none -> allows ::/0"])]
#[case::out_of_a_wildcard(("", "", "*.w A 192.0.2.1\n"), ("", "", "*.w A 192.0.2.1\na.w TXT x\n"),
    &["a.w.example.net. A: 192.0.2.1 -> none", "a.w.example.net. TXT: none -> \"x\""])]
#[case::a_named_prefix_halved((V4, ",192.0.2.64/28,c{4}.example.net,\n", ""), (V4, ",192.0.2.64/29,c{4}.example.net,\n", ""),
    &["192.0.2.72/29 pool: c{4}.example.net -> h{4}.example.net; for example, 192.0.2.73 PTR: c73.example.net. -> h73.example.net."])]
#[case::moved_into_the_zone_file(("", "198.51.100.1,,a.example.net,\n", ""), ("", "", "a A 198.51.100.1\n"), &[])]
#[case::a_row_that_repeats_the_pool((V4, "", ""), (V4, "192.0.2.7,,h7.example.net,\n", ""), &[])]
#[case::a_bad_row((V4, "", ""), (V4, "192.0.2.700,,a.example.org,\n", ""), &[])]
fn records_are_compared_by_what_is_answered(
    #[case] old: Files<'_>,
    #[case] new: Files<'_>,
    #[case] expected: &[&str],
) {
    assert_eq!(lines(old, new), expected);
}

#[test]
fn a_changed_pool_is_one_line_however_many_pools_are_inside_it() {
    let rows: String =
        (0..50).map(|n| format!(",2001:db8:{:x}::/48,{{host}}.c{n}.example.net,\n", 2 * n)).collect();
    assert_eq!(
        lines((V6, &rows, ""), (&V6.replace("hex", "dashed"), &rows, "")),
        ["2001:db8::/32 pool: {hex}.example.net -> {dashed}.example.net; for example, 2001:db8:1::1 PTR: \
          20010db8000100000000000000000001.example.net. -> 2001-db8-1--1.example.net."]
    );
    let added = lines(("", &rows, ""), (V6, &rows, ""));
    assert!(added.len() == 1 && added[0].starts_with("2001:db8::/32 pool: none -> {hex}"), "{added:?}");
}

#[rstest]
#[case::excluded(V6, &format!("{V6}exclude = ['2001:db8:5::/48']"), &["2001:db8:5::/48 pool: {hex}.example.net -> none; "])]
#[case::shrunk(V6, &V6.replace("/32", "/33"), &["2001:db8:8000::/33 pool: {hex}.example.net -> none; "])]
#[case::ttl(V4, &format!("{V4}ttl = 60"), &["192.0.2.0/24 pool: h{4}.example.net (TTL 3600) -> h{4}.example.net (TTL 60); "])]
#[case::one_way(V4, &format!("{V4}direction = 'reverse'"),
    &["192.0.2.0/24 pool: h{4}.example.net -> h{4}.example.net, reverse only; for example, h1.example.net. A: 192.0.2.1 -> none"])]
#[case::forward_only("", &format!("{V4}direction = 'forward'"), &["192.0.2.0/24 pool: none -> h{4}.example.net, forward only; "])]
#[case::ilnp(V6, &format!("{V6}ilnp = true"), &["2001:db8::/32 pool: {hex}.example.net -> {hex}.example.net, ilnp; "])]
#[case::spelled_apart_only_at_zeros(&V6.replace("hex", "dashed"), &V6.replace("hex", "knot"), &["2001:db8::/32 pool: "])]
#[case::split(V4, &(V4.replace("/24", "/25") + &V4.replace("0/24", "128/25")), &[])]
#[case::written_another_way(V4, &V4.replace("{4}", "{index}"), &[])]
#[case::split_and_counted_anew(&V4.replace("{4}", "{index}"),
    &(V4.replace("/24", "/25") + &V4.replace("0/24", "128/25").replace('h', "i")).replace("{4}", "{index}"), &["192.0.2.128/25 pool: "])]
fn pools_are_compared_by_the_names_that_they_give(
    #[case] old: &str,
    #[case] new: &str,
    #[case] starts: &[&str],
) {
    let lines = lines((old, "", ""), (new, "", ""));
    assert!(
        lines.len() == starts.len() && lines.iter().zip(starts).all(|(line, start)| line.starts_with(start)),
        "{lines:#?}"
    );
}

#[test]
fn a_new_zone_is_named_and_its_classless_names_count_as_addresses() {
    let zone = "[[zone]]\nname = '198.51.100.64/26'\nfile = 'bare.zone'\ndnssec = false\n";
    let [old, new] =
        ["", zone].map(|tables| try_site((tables, "198.51.100.70,,a.example.org,\n", "")).unwrap());
    let differences = between(&old, &new, at(0));
    assert_eq!(Counts::of(&differences), Counts { addresses: 1, prefixes: 0, names: 1, zones: 1 });
    assert_eq!(differences[0].to_string(), "64-127.100.51.198.in-addr.arpa. zone: none -> unsigned");
    assert_eq!(
        serde_json::to_string(&differences[1]).unwrap(),
        r#"{"kind":"address","subject":"198.51.100.70","type":"PTR","old":null,"new":{"values":["a.example.org."],"ttl":3600}}"#
    );
}

fn row() -> impl Strategy<Value = String> {
    (0..=255_u8, 25..=32_u8, 0..5_u8, 0..2_u8).prop_map(|(octet, length, kind, label)| {
        let prefix = ipnet::Ipv4Net::new_assert([192, 0, 2, octet].into(), length).trunc();
        match kind {
            0 => format!("192.0.2.{octet},,a{label}.example.org,\n"),
            1 => format!(",{prefix},,ns{label}.example.org\n"),
            2 => format!(",{prefix},h{{4}}.example.net,\n"),
            3 => format!(",{prefix},i{{index}}-{}-{length}.example.net,\n", prefix.addr().octets()[3]),
            _ => format!(",{prefix},fixed{label}.example.org,\n"),
        }
    })
}

fn pool() -> impl Strategy<Value = String> {
    let options = ["", "ttl = 60\n", "exclude = ['192.0.2.16/28']\n", "direction = 'reverse'\n"];
    let pool = (prop::sample::select(options.to_vec()), prop::sample::select(vec!["/24", "/25"]));
    prop::option::of(pool)
        .prop_map(|pool| pool.map_or(String::new(), |(option, length)| V4.replace("/24", length) + option))
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn every_address_that_answers_differently_is_inside_a_line(
        pools in [pool(), pool()],
        rows in prop::collection::vec((row(), any::<[bool; 2]>()), 0..8),
    ) {
        let [old, new] = [0, 1].map(|side| {
            let rows: String = rows.iter().filter(|(_, sides)| sides[side]).map(|(row, _)| row.as_str()).collect();
            try_site((&pools[side], &rows, "")).unwrap()
        });
        let differences = between(&old, &new, at(0));
        prop_assert!(between(&old, &old, at(0)).is_empty());
        prop_assert!(differences.is_empty() || old.checksums.site != new.checksums.site);
        let mut nodes = [old, new].map(Node::new);
        for address in (0..=255).map(|octet| IpAddr::from([192, 0, 2, octet])) {
            let [was, is] = nodes.each_mut().map(|node| {
                let reply = node.ask(&pointer(&address.to_string()), Rtype::PTR);
                reply.answer.into_iter().filter(|record| record.owner.to_string() == pointer(&address.to_string())).collect::<Vec<_>>()
            });
            let spans = || differences.iter().filter_map(|difference| match difference.subject {
                Subject::Address(own) => Some((Span::from(own), difference)),
                Subject::Prefix(span) => Some((span, difference)),
                _ => None,
            });
            prop_assert!(was == is || spans().any(|(span, _)| span.contains(address)), "{address}");
            let is_named = spans().any(|(span, one)| span == address.into() && ["PTR", "CNAME"].contains(&&*one.what));
            prop_assert!(was != is || !is_named, "{address}");
        }
    }
}
