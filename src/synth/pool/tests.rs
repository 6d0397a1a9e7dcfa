use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use proptest::prelude::*;
use rstest::rstest;

use super::{Pool, PoolError};
use crate::testing::{Folder, assert_contains, at, seeded};

const PLACEHOLDERS: [&str; 4] = ["{hex}", "{host}", "{dashed}", "{padded}"];

#[rstest]
#[case("2001:db8::/32", "{hex}", "2001:db8::1", "20010db8000000000000000000000001")]
#[case("2001:db8::/64", "{host}", "2001:db8::1", "0000000000000001")]
#[case("2001:db8::/62", "{host}", "2001:db8:0:3::1", "30000000000000001")]
#[case("2001:db8::/32", "{dashed}", "2001:db8::1", "2001-db8--1")]
#[case("2001:db8::/32", "{dashed}", "2001:db8::", "2001-db8--0")]
#[case("::/0", "{dashed}", "::", "0--0")]
#[case("::/0", "{dashed}", "::ffff:192.0.2.1", "0--ffff-c000-201")]
#[case("::/0", "{dashed}", "2001:db8:0:0:1:0:0:1", "2001-db8--1-0-0-1")]
#[case("::/0", "{dashed}", "2001:db8:0:1:1:1:1:1", "2001-db8-0-1-1-1-1-1")]
#[case("2001:db8::/32", "{padded}", "2001:db8::1", "2001-0db8-0000-0000-0000-0000-0000-0001")]
#[case("192.0.2.0/24", "{hex}", "192.0.2.1", "c0000201")]
#[case("192.0.2.0/24", "{host}", "192.0.2.1", "01")]
#[case("192.0.2.0/24", "IP-{dashed}-v4", "192.0.2.1", "ip-192-0-2-1-v4")]
#[case("192.0.2.0/24", "{padded}", "192.0.2.1", "192-000-002-001")]
#[case("192.0.2.1/32", "gw{host}", "192.0.2.1", "gw")]
fn an_address_has_one_name(
    #[case] prefix: IpNet,
    #[case] template: &str,
    #[case] address: IpAddr,
    #[case] label: &str,
) {
    let (pool, name) =
        (Pool::new(prefix, &format!("{template}.example")).unwrap(), format!("{label}.example"));
    assert_eq!((pool.host_name(address), pool.address(&name)), (Some(name), Some(address)));
}

#[rstest]
#[case("{hex}", "junk")]
#[case("{hex}", "20010db80000000000000000000001")]
#[case("{hex}", "20010db9000000000000000000000001")]
#[case("{hex}", "+0010db8000000000000000000000001")]
#[case("{dashed}", "--")]
#[case("{dashed}", "2001-db8--")]
#[case("{dashed}", "2001-db8-0--1")]
#[case("{dashed}", "2001-db8-0-0-0-0-0-1")]
#[case("{dashed}", "2001:db8::1")]
#[case("{padded}", "2001-db8--1")]
fn junk_and_other_spellings_are_no_address(#[case] template: &str, #[case] label: &str) {
    let pool = Pool::new("2001:db8::/32".parse().unwrap(), &format!("{template}.example")).unwrap();
    assert_eq!(pool.address(&format!("{label}.example")), None);
}

#[rstest]
#[case("host.example", PoolError::Placeholder)]
#[case("a.{hex}.example", PoolError::Placeholder)]
#[case("{hex}{host}.example", PoolError::Placeholder)]
#[case("{ip}.example", PoolError::UnknownPlaceholder("ip".into()))]
#[case("a {hex}.example", PoolError::Character(' '))]
#[case(&format!("{}{{dashed}}.example", "x".repeat(26)), PoolError::LongLabel(64))]
#[case(&format!("{{hex}}.{}", "abcdefghi.".repeat(23)), PoolError::LongName)]
fn a_bad_template_is_refused(#[case] template: &str, #[case] error: PoolError) {
    assert_eq!(Pool::new("2001:db8::/32".parse().unwrap(), template).unwrap_err(), error);
}

fn site(pools: &[(&str, &str, &str)]) -> Folder {
    let zones =
        ["arpa", "example"].map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = 'z'\ndnssec = false\n"));
    let pool = |(prefix, label, more): &_| {
        format!("[[pool]]\nprefix = '{prefix}'\nname = '{label}.example'\n{more}\n")
    };
    let config = zones.concat() + &pools.iter().map(pool).collect::<String>();
    Folder::new(&config, &[("z", "@ 1 SOA a. b. 1 1 1 1 1\n@ NS a.")])
}

#[rstest]
#[case(("2001:db8:1::/64", "{host}", ""), ("2001:db8:2::/64", "{host}", ""), true)]
#[case(("2001:db8::/120", "{host}", ""), ("192.0.2.0/24", "{host}", ""), true)]
#[case(("2001:db8::/96", "{host}", ""), ("192.0.2.0/24", "{hex}", ""), true)]
#[case(("2001:db8::/64", "a{host}", ""), ("2001:db8:1::/60", "{host}", ""), true)]
#[case(("10.0.0.0/24", "{dashed}", ""), ("192.0.2.0/24", "10-0-0-{host}", ""), true)]
#[case(("10.0.0.0/8", "ip1{dashed}", ""), ("110.0.0.0/8", "ip{dashed}", ""), true)]
#[case(("2001:db8::/32", "{dashed}", ""), ("192.0.2.0/24", "2001-db8--{host}", ""), true)]
#[case(("192.0.2.0/25", "{host}", ""), ("198.51.100.128/25", "{host}", ""), false)]
#[case(("2001:db8::/32", "{hex}", ""), ("192.0.2.0/24", "{hex}", ""), false)]
#[case(("2001:db8::/32", "{dashed}", ""), ("2001:db8:b::/48", "biz-{dashed}", ""), false)]
#[case(("2001:db8::/32", "{hex}", ""), ("2001:db8::/64", "20010db800000000{host}", ""), false)]
#[case(("192.0.2.0/24", "{host}", "exclude = ['192.0.2.16/28']"), ("198.51.100.16/28", "1{host}", ""), false)]
fn pools_collide_only_if_a_name_is_shared(
    #[case] first: (&str, &str, &str),
    #[case] second: (&str, &str, &str),
    #[case] collide: bool,
) {
    let (loaded, problems) = site(&[first, second]).load(at(0));
    assert_eq!((loaded.is_none(), problems.contains("nibbled.toml:14: ")), (collide, collide), "{problems}");
}

#[rstest]
#[case(&[("::/0", "{hex}", ""), ("::/0", "a{hex}", "")], "::/0 already has a pool, at nibbled.toml:10")]
#[case(&[("2001:db8::/32", "{hex}", "exclude = ['3fff::/20']")], "nibbled.toml:12: exclude: 3fff::/20 is not inside")]
#[case(&[("192.0.0.0/16", "{hex}", "classless = 'a.arpa'")], "nibbled.toml:12: classless: only for an IPv4 prefix")]
#[case(&[("1.0.0.0/26", "{hex}", "classless = 'a.arpa'"), ("2.0.0.0/26", "{hex}", "classless = 'a.arpa'")], "another /24")]
fn a_contradiction_is_an_error(#[case] pools: &[(&str, &str, &str)], #[case] error: &str) {
    assert_contains(&site(pools).errors(), error);
}

#[rstest]
#[case("2001:db8::/32", "warning: the pool 2001:db8::/30 works one way only")]
#[case("example", "warning: the pool 2001:db8::/30 works one way only")]
#[case("2001:dbc::/32", "nibbled.toml:6: no [[zone]] holds")]
fn a_pool_needs_a_zone(#[case] zone: &str, #[case] problem: &str) {
    let config = format!(
        "[[zone]]\nname = '{zone}'\nfile = 'bare.zone'\ndnssec = false\n[[pool]]\nprefix = '2001:db8::/30'\nname = '{{hex}}.example'"
    );
    assert_contains(&Folder::new(&config, &[]).load(at(0)).1, problem);
}

fn address() -> impl Strategy<Value = IpAddr> {
    let group = prop_oneof![Just(0u16), any::<u16>(), 0..16u16];
    prop_oneof![
        any::<u32>().prop_map(|bits| Ipv4Addr::from(bits).into()),
        prop::array::uniform8(group).prop_map(|groups| Ipv6Addr::from(groups).into()),
    ]
}

fn small_pool() -> impl Strategy<Value = (IpNet, String)> {
    let prefix = prop::sample::select(vec![
        "1.1.1.0/27",
        "11.1.1.16/28",
        "1.1.11.0/28",
        "1::/123",
        "11::10/124",
        "::1:0/124",
    ]);
    let text = || prop::sample::select(vec!["", "", "1", "0", "1-1-1-", "1--", "0--1-"]);
    (prefix, text(), prop::sample::select(&PLACEHOLDERS[1..3]), prop::sample::select(vec!["", "", "1", "0"]))
        .prop_map(|(prefix, before, middle, after)| {
            (prefix.parse().unwrap(), format!("{before}{middle}{after}"))
        })
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn names_and_addresses_round_trip(address in address(), length: u8, placeholder in 0..4usize) {
        let prefix = IpNet::new(address, length % if address.is_ipv4() { 33 } else { 129 }).unwrap().trunc();
        let pool = Pool::new(prefix, &format!("h{}.example", PLACEHOLDERS[placeholder])).unwrap();
        let name = pool.host_name(address).unwrap();
        prop_assert!(!name.contains("-."));
        prop_assert_eq!(pool.address(&name.to_uppercase()), Some(address));
    }

    #[test]
    fn collisions_agree_with_listing_every_name(a in small_pool(), b in small_pool()) {
        prop_assume!(a.0 != b.0);
        let names = |(prefix, label): &(IpNet, String)| -> HashSet<_> {
            let pool = Pool::new(*prefix, &format!("{label}.example")).unwrap();
            prefix.subnets(prefix.max_prefix_len()).unwrap().map(|one| pool.host_name(one.addr())).collect()
        };
        let loads = site(&[(&a.0.to_string(), &a.1, ""), (&b.0.to_string(), &b.1, "")]).load(at(0)).0.is_some();
        prop_assert_eq!(loads, names(&a).is_disjoint(&names(&b)));
    }
}
