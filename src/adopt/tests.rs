//! Which pools `adopt` finds, and that the site answers as the old zones do.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use proptest::prelude::*;
use rstest::rstest;

use super::old::OldZones;
use super::old::files::{self, ZoneFile};
use super::{Plan, diff};
use crate::dns::message::Record;
use crate::dns::reverse::name_of;
use crate::dns::{Name, Rtype, Span, layout};
use crate::files::Problems;
use crate::synth::pool::Pool;
use crate::testing::{Folder, HEAD, Node, at, name, pointer, seeded};

const ZONES: [&str; 8] = [
    "0.18.198.in-addr.arpa",
    "1.18.198.in-addr.arpa",
    "2.18.198.in-addr.arpa",
    "3.18.198.in-addr.arpa",
    "2.0.192.in-addr.arpa",
    "64/26.2.0.192.in-addr.arpa",
    "8.b.d.0.1.0.0.2.ip6.arpa",
    "example.net",
];

fn zone_tables(file: impl Fn(usize) -> String) -> String {
    let table =
        |(index, zone)| format!("[[zone]]\nname = '{zone}'\nfile = '{}'\ndnssec = false\n", file(index));
    ZONES.iter().enumerate().map(table).collect()
}

/// The old server, and the site that was adopted from it.
struct Move {
    old: Node,
    new: Node,
    zones: OldZones,
    plan: Plan,
}

impl Move {
    /// `records` are zone-file lines with absolute owners. Each goes to the deepest zone that holds it.
    fn new(records: &str) -> Self {
        let (old, mut texts) =
            (Folder::new(&zone_tables(|index| format!("old{index}")), &[]), ZONES.map(|_| HEAD.to_owned()));
        for line in records.lines() {
            let owner = name(line.split(' ').next().unwrap());
            let holders = (0..ZONES.len()).filter(|index| owner.view().is_within(name(ZONES[*index]).view()));
            if let Some(holder) = holders.max_by_key(|index| ZONES[*index].len()) {
                texts[holder] += &format!("{line}\n");
            }
        }
        if texts[5] != HEAD {
            texts[4] += "64/26 NS ns.example.\n";
        }
        let file = |(index, text): (usize, &String)| {
            old.write(&format!("old{index}"), text);
            ZoneFile { zone: ZONES[index].parse().ok(), path: old.0.path().join(format!("old{index}")) }
        };
        let mut problems = Problems::default();
        let zones = files::read(&texts.iter().enumerate().map(file).collect::<Vec<_>>(), &[], &mut problems);
        assert_eq!(problems.errors(), 0, "{problems}");
        let plan = Plan::new(&zones);
        let new = Folder::new(&(zone_tables(|index| format!("new{index}")) + &plan.pool_tables()), &[]);
        plan.files
            .iter()
            .enumerate()
            .for_each(|(index, (_, file))| new.write(&format!("new{index}"), &file.text));
        Self { old: old.serve(), new: new.serve(), zones, plan }
    }

    /// Asks both servers, by their packets, for all that either has and for all around it.
    fn assert_same_answers(&mut self) {
        let mut names = BTreeSet::new();
        let written = self.zones.all().iter().flat_map(|zone| zone.store.names().map(|(name, _)| name));
        let pooled = self.new.site.synth.pools.all().flat_map(|pool| {
            let addresses = (0..=pool.span().last_offset()).filter_map(|offset| pool.span().nth(offset));
            addresses.flat_map(|address| [name_of(address.into()), pool.name_of(address).unwrap()])
        });
        for name in written.chain(pooled) {
            names.extend(name.view().ancestors().take(3).map(|above| above.to_string()));
        }
        for name in names {
            let types = if name.ends_with(".arpa.") { &[Rtype::PTR][..] } else { &[Rtype::A, Rtype::AAAA] };
            for rtype in types {
                let [old, new] = [&mut self.old, &mut self.new].map(|node| {
                    let reply = node.ask(&name, *rtype);
                    let lower = |record: &Record| {
                        (record.owner, record.ttl, layout::canonical(record.rtype, &record.data))
                    };
                    (
                        reply.rcode(),
                        reply.answer.iter().chain(&reply.authority).map(lower).collect::<Vec<_>>(),
                    )
                });
                assert_eq!(old, new, "{name} {rtype} with\n{}", self.plan.pool_tables());
            }
        }
        assert_eq!(diff::with_copies(&self.new.site, &self.zones, at(0)), []);
    }

    /// Each pool's table, on one line.
    fn pools(&self) -> Vec<String> {
        let tables = self.plan.pool_tables().replace('"', "").replace(" = ", "=");
        tables
            .split("[[pool]]")
            .skip(1)
            .map(|table| table.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect()
    }

    /// How many records the files have, apart from each zone's SOA and NS.
    fn kept(&self) -> usize {
        self.plan.files.iter().map(|(_, file)| file.kept - 2).sum()
    }
}

fn addresses(span: &str) -> impl Iterator<Item = IpAddr> {
    let span: Span = span.parse().unwrap();
    (0..=span.last_offset()).map(move |offset| span.nth(offset).unwrap())
}

/// Of the last four octets.
fn octets(address: IpAddr) -> [u8; 4] {
    (crate::dns::span::number(address) as u32).to_be_bytes()
}

fn reverse(span: &str, ttl: u32, host: impl Fn([u8; 4]) -> String) -> String {
    let line = |address: IpAddr| {
        format!("{} {ttl} PTR {}.example.net.\n", name_of(address.into()), host(octets(address)))
    };
    addresses(span).map(line).collect()
}

fn forward(span: &str, ttl: u32, host: impl Fn([u8; 4]) -> String) -> String {
    let line = |address| {
        format!("{}.example.net. {ttl} {} {address}\n", host(octets(address)), layout::address_type(address))
    };
    addresses(span).map(line).collect()
}

fn both(span: &str, host: impl Fn([u8; 4]) -> String) -> String {
    reverse(span, 3600, &host) + &forward(span, 3600, &host)
}

fn plain([.., d]: [u8; 4]) -> String {
    format!("h{d}")
}

#[rstest]
#[case::dashed("192.0.2.0/24", |[a, b, c, d]: [u8; 4]| format!("ip-{a}-{b}-{c}-{d}"), "ip-{dashed}")]
#[case::upper_case("192.0.2.0/24", |[.., d]: [u8; 4]| format!("DSL{d}"), "dsl{4}")]
#[case::reversed("198.18.0.0/22", |[a, b, c, d]: [u8; 4]| format!("{d}.{c}.{b}.{a}.dyn"), "{4}.{3}.{2}.{1}.dyn")]
#[case::padded("198.18.2.0/23", |[a, b, c, d]: [u8; 4]| format!("{a:03}-{b:03}-{c:03}-{d:03}"), "{padded}")]
#[case::padded_without_dashes("198.18.0.0/23", |[.., c, d]: [u8; 4]| format!("p{c:03}{d:03}"), "p{3:03}{4:03}")]
#[case::two_digits("192.0.2.0/25", |[.., d]: [u8; 4]| format!("pc{d:02}"), "pc{4:02}")]
#[case::hex("198.18.0.0/22", |[a, b, c, d]: [u8; 4]| format!("p{a:02x}{b:02x}{c:02x}{d:02x}"), "p{hex}")]
#[case::short_hex("198.18.0.0/23", |[.., c, d]: [u8; 4]| format!("x{d:x}.net{c}"), "x{4:x}.net{3}")]
#[case::three_hex_digits("198.18.0.0/22", |[.., c, d]: [u8; 4]| format!("x{c:x}{d:02x}"), "x{3:x}{4:02x}")]
#[case::hex_reversed("198.18.0.0/22", |[a, b, c, d]: [u8; 4]| format!("x{d:02x}{c:02x}{b:02x}{a:02x}"), "x{4:02x}{3:02x}{2:02x}{1:02x}")]
#[case::twelve_digits("198.18.0.0/22", |[a, b, c, d]: [u8; 4]| format!("h{a:03}{b:03}{c:03}{d:03}"), "h{1:03}{2:03}{3:03}{4:03}")]
#[case::twice("192.0.2.0/24", |[.., d]: [u8; 4]| format!("h{d}.{d:x}"), "h{4}.{4:x}")]
#[case::a_number_that_is_only_text("192.0.2.0/24", |[.., d]: [u8; 4]| format!("h{d}.pop2"), "h{4}.pop2")]
#[case::counted("198.18.0.0/22", |[.., c, d]: [u8; 4]| format!("c{}", u16::from_be_bytes([c, d])), "c{index}")]
#[case::counted_in_a_block("192.0.2.128/26", |[.., d]: [u8; 4]| format!("dhcp{}", d - 128), "dhcp{index}")]
#[case::base36("192.0.2.32/27", |[.., d]: [u8; 4]| format!("b{}", char::from_digit(u32::from(d - 32), 36).unwrap()), "b{base36}")]
#[case::ipv6_group("2001:db8::100/120", |[.., c, d]: [u8; 4]| format!("dhcp-{c:x}{d:02x}"), "dhcp-{8}")]
#[case::ipv6_dashed("2001:db8::100/120", |[.., d]: [u8; 4]| format!("2001-db8--1{d:02x}"), "{dashed}")]
#[case::ipv6_hex("2001:db8::100/120", |[.., d]: [u8; 4]| format!("20010db8{:022x}{d:02x}", 1), "{hex}")]
#[case::ipv6_counted("2001:db8::1000/120", |[.., d]: [u8; 4]| format!("lease{d}"), "lease{index}")]
fn each_style_of_name_becomes_one_pool(
    #[case] prefix: &str,
    #[case] host: fn([u8; 4]) -> String,
    #[case] template: &str,
) {
    let mut moved = Move::new(&both(prefix, host));
    assert_eq!(
        (moved.pools(), moved.kept()),
        (vec![format!("prefix={prefix} name={template}.example.net")], 0)
    );
    moved.assert_same_answers();
}

#[rstest]
#[case::several_styles_in_one_zone(both("192.0.2.0/25", plain) + &reverse("192.0.2.128-192.0.2.200", 60, |_| "unused".into()),
    &["prefix=192.0.2.0/25 name=h{4}.example.net", "range=192.0.2.128-192.0.2.200 name=unused.example.net ttl=60"], 0)]
#[case::a_style_inside_another(both("192.0.2.0/26", plain) + &both("192.0.2.64/26", |[.., d]| format!("biz{d}")) + &both("192.0.2.128/25", plain),
    &["prefix=192.0.2.0/24 name=h{4}.example.net", "prefix=192.0.2.64/26 name=biz{4}.example.net"], 0)]
#[case::gaps_between_zones(both("198.18.0.1-198.18.0.254", |[.., c, d]| format!("h{c}-{d}")) + &both("198.18.1.1-198.18.1.254", |[.., c, d]| format!("h{c}-{d}")),
    &["range=198.18.0.1-198.18.1.254 name=h{3}-{4}.example.net exclude=[198.18.0.255-198.18.1.0]"], 0)]
#[case::another_ttl(both("192.0.2.0/25", plain) + &reverse("192.0.2.128/25", 60, plain) + &forward("192.0.2.128/25", 60, plain),
    &["prefix=192.0.2.0/25 name=h{4}.example.net", "prefix=192.0.2.128/25 name=h{4}.example.net ttl=60"], 0)]
#[case::a_ttl_for_each_direction(reverse("192.0.2.0/24", 60, plain) + &forward("192.0.2.0/24", 3600, plain),
    &["prefix=192.0.2.0/24 name=h{4}.example.net ttl=60 direction=reverse", "prefix=192.0.2.0/24 name=h{4}.example.net direction=forward"], 0)]
#[case::reverse_only(reverse("192.0.2.0/24", 3600, plain), &["prefix=192.0.2.0/24 name=h{4}.example.net direction=reverse"], 0)]
#[case::forward_only(forward("203.0.113.0/24", 3600, plain), &["prefix=203.0.113.0/24 name=h{4}.example.net direction=forward"], 0)]
#[case::an_exception_that_keeps_its_forward_record(both("192.0.2.0/25", plain).replace("PTR h25.", "PTR mail."),
    &["prefix=192.0.2.0/25 name=h{4}.example.net"], 1)]
#[case::an_exception_that_has_none(both("192.0.2.0/25", |[.., d]| if d == 25 { "mail".into() } else { format!("h{d}") }),
    &["prefix=192.0.2.0/25 name=h{4}.example.net exclude=[192.0.2.25]"], 2)]
#[case::a_second_name(both("192.0.2.0/25", plain) + "25.2.0.192.in-addr.arpa. PTR mail.example.\n", &["prefix=192.0.2.0/25 name=h{4}.example.net"], 2)]
#[case::counted_from_one_after_another_pool(both("192.0.2.10-192.0.2.99", plain) + &both("192.0.2.100-192.0.2.150", |[.., d]| format!("dhcp{}", d - 99)),
    &["range=192.0.2.10-192.0.2.98 name=h{4}.example.net", "range=192.0.2.99-192.0.2.150 name=dhcp{index}.example.net exclude=[192.0.2.99]"], 2)]
#[case::a_missing_zone_is_no_partial_name(both("198.18.0.0/24", |[.., c, d]| format!("{d}.{c}")) + &both("198.18.2.0/24", |[.., c, d]| format!("{d}.{c}")) + "*.example.net. A 203.0.113.1\n",
    &["prefix=198.18.0.0/24 name={4}.{3}.example.net", "prefix=198.18.2.0/24 name={4}.{3}.example.net"], 1)]
#[case::one_name_in_two_zones(both("198.18.0.0/24", plain) + &reverse("198.18.1.0/28", 3600, plain), &["prefix=198.18.0.0/24 name=h{4}.example.net"], 16)]
#[case::a_few_hosts(both("192.0.2.11-192.0.2.16", |[.., d]| format!("mail{}", d - 10)), &[], 12)]
#[case::leases(both("192.0.2.0/29", plain) + &(0..8).map(|d| format!("h{d}.example.net. DHCID AAAA\n{d}.2.0.192.in-addr.arpa. DHCID AAAA\n")).collect::<String>(), &[], 32)]
#[case::rfc_2317((64..128).map(|d| format!("{d}.2.0.192.in-addr.arpa. CNAME {d}.64/26\n{d}.64/26.2.0.192.in-addr.arpa. PTR c{d}.example.org.\n")).collect(),
    &["prefix=192.0.2.64/26 name=c{4}.example.org direction=reverse classless=64/26.2.0.192.in-addr.arpa"], 65)]
fn only_what_a_rule_explains_becomes_a_pool(
    #[case] records: String,
    #[case] pools: &[&str],
    #[case] kept: usize,
) {
    let mut moved = Move::new(&records);
    assert_eq!((moved.pools(), moved.kept()), (pools.iter().map(ToString::to_string).collect(), kept));
    moved.assert_same_answers();
}

#[test]
fn the_check_of_the_result_sees_a_lost_an_invented_and_a_changed_answer() {
    let old = Move::new(&(both("192.0.2.1-192.0.2.20", plain) + "9.2.0.192.in-addr.arpa. TXT a\n"));
    let new = Move::new(&(both("192.0.2.2-192.0.2.21", plain) + "9.2.0.192.in-addr.arpa. 5 TXT a\n"));
    let lines: Vec<_> =
        diff::with_copies(&new.new.site, &old.zones, at(0)).iter().map(ToString::to_string).collect();
    let expected = [
        "192.0.2.1 PTR: h1.example.net. -> none",
        "192.0.2.9 TXT: \"a\" (TTL 3600) -> \"a\" (TTL 5)",
        "192.0.2.21 PTR: none -> h21.example.net.",
        "h1.example.net. A: 192.0.2.1 -> none",
        "h21.example.net. A: none -> 192.0.2.21",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn neighbouring_zones_share_a_table() {
    let names: Vec<_> = Move::new("").plan.zones.iter().map(ToString::to_string).collect();
    assert_eq!(
        names,
        ["192.0.2.0/24", "198.18.0.0/22", "2001:db8::/32", "64/26.2.0.192.in-addr.arpa", "example.net"]
    );
    let all = (0..=255).map(|octet| name(&format!("{octet}.18.198.in-addr.arpa")));
    let halves: Vec<_> = super::tables::zone_names(all).iter().map(ToString::to_string).collect();
    assert_eq!(halves, ["198.18.0.0/17", "198.18.128.0/17"]);
}

/// A pool of the old server, and what its operator has done to single addresses.
#[derive(Debug)]
struct Written {
    style: usize,
    ttl: u32,
    /// Whether it has PTR records, and whether it has address records.
    directions: (bool, bool),
    /// How many addresses lie between the pool before and this one.
    space: u128,
    size: u128,
    oddities: Vec<(u128, Oddity)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Oddity {
    Gap,
    Renamed,
    SecondName,
    NoAddress,
    OtherTtl,
    Alias,
}

/// `#` stands for the pool's number.
const STYLES: [[&str; 12]; 2] = [
    [
        "a#-{dashed}",
        "{padded}.s#",
        "{4}.{3}.{2}.{1}.s#",
        "x{hex}.s#",
        "h{4}.n{3}.s#",
        "p{3:03}{4:03}.s#",
        "{4:x}-{3:02x}.s#",
        "s#-{index}",
        "s#-{base36}",
        "s#-{host}",
        "fixed#",
        "{3}-{4}-{1}-{2}.s#",
    ],
    [
        "a#-{dashed}",
        "{padded}.s#",
        "{knot}.s#",
        "x{hex}.s#",
        "h{8}.s#",
        "h{8:04}.s#",
        "{7}-{8}.s#",
        "s#-{index}",
        "s#-{base36}",
        "s#-{host}",
        "fixed#",
        "{8}.{7:04}.s#",
    ],
];

fn written() -> impl Strategy<Value = Written> {
    use Oddity::*;
    let oddity =
        (1..200_u128, prop::sample::select(&[Gap, Gap, Renamed, SecondName, NoAddress, OtherTtl, Alias][..]));
    let directions = prop::sample::select(&[(true, true), (true, true), (true, false), (false, true)][..]);
    let space = prop::sample::select(&[0, 0, 1, 30][..]);
    (
        0..12_usize,
        prop::sample::select(&[60, 3600][..]),
        directions,
        space,
        24..200_u128,
        prop::collection::vec(oddity, 0..6),
    )
        .prop_map(|(style, ttl, directions, space, size, oddities)| Written {
            style,
            ttl,
            directions,
            space,
            size,
            oddities,
        })
}

fn write_out(pools: &[Written], is_ipv6: bool) -> String {
    let first: IpAddr = if is_ipv6 {
        Ipv6Addr::new(0x2001, 0xdb8, 0, 7, 0, 0, 0, 0xe80).into()
    } else {
        Ipv4Addr::new(198, 18, 0, 0).into()
    };
    let (all, mut next, mut text) =
        (Span::from(ipnet::IpNet::new_assert(first, 8)), crate::dns::span::number(first), String::new());
    let address = |number| all.nth(number - crate::dns::span::number(all.first())).unwrap();
    for (number, Written { style, ttl, directions, space, size, oddities }) in pools.iter().enumerate() {
        let template =
            STYLES[usize::from(is_ipv6)][*style].replace('#', &char::from(b'q' + number as u8).to_string());
        let start = next + space;
        next = start + size;
        let pool =
            Pool::range(address(start), address(next - 1), &format!("{template}.example.net")).unwrap();
        for offset in 0..*size {
            let (address, has) = (address(start + offset), |wanted| oddities.contains(&(offset, wanted)));
            let (owner, host) = (pointer(&address.to_string()), name(&pool.host_name(address).unwrap()));
            let own = |label: &str| {
                Name::parse(format!("{label}.example.org").as_bytes(), Name::ROOT.view()).unwrap()
            };
            let ttl = if has(Oddity::OtherTtl) { 5 } else { *ttl };
            if directions.0 && has(Oddity::Alias) {
                text += &format!("{owner} CNAME {}\n", own("alias"));
            } else if directions.0 && !has(Oddity::Gap) {
                text +=
                    &format!("{owner} {ttl} PTR {}\n", if has(Oddity::Renamed) { own("mail") } else { host });
                text.extend(has(Oddity::SecondName).then(|| format!("{owner} {ttl} PTR {}\n", own("www"))));
            }
            if directions.1 && template.contains('{') && !has(Oddity::Gap) && !has(Oddity::NoAddress) {
                text += &format!("{host} {ttl} {} {address}\n", layout::address_type(address));
            }
        }
    }
    text
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn pools_that_are_written_out_are_found_again(
        pools in prop::collection::vec(written(), 1..5),
        is_ipv6: bool,
        has_wildcard: bool,
    ) {
        let wildcard = if has_wildcard { "*.example.net. A 203.0.113.1\n" } else { "" };
        let mut moved = Move::new(&(write_out(&pools, is_ipv6) + wildcard));
        moved.assert_same_answers();
        // Each oddity costs at most its own records, and those of a short piece that it cuts off.
        let oddities: usize = pools.iter().map(|pool| pool.oddities.iter().filter(|(at, _)| *at < pool.size).count()).sum();
        prop_assert!(moved.plan.pools.len() <= pools.len() + 1, "{:#?}", moved.pools());
        prop_assert!(moved.kept() <= 5 * oddities + 4 * pools.len(), "{} with {:#?}", moved.kept(), moved.pools());
    }
}
