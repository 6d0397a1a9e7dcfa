mod properties;

use std::net::IpAddr;

use ipnet::IpNet;
use rstest::rstest;

use super::{Pool, PoolError};
use crate::dns::Rtype;
use crate::dns::message::Rcode;
use crate::testing::{Folder, Node, assert_contains, at, lines, pointer};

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
#[case("2001:db8::/32", "{knot}", "2001:db8::1", "2001-db8--1")]
#[case("2001:db8::/32", "{knot}", "2001:db8::", "2001-db8--0")]
#[case("2001:db8::/32", "{knot}", "2001:db8:1:2:3:4::", "2001-db8-1-2-3-4-0-0")]
#[case("2001:db8::/32", "{knot}", "2001:db8:0:0:1::", "2001-db8--1-0-0-0")]
#[case("192.0.2.0/24", "{knot}", "192.0.2.1", "192-0-2-1")]
#[case("192.0.2.0/24", "{3}-{3:03}-{1:x}-{3:02x}.{4}", "192.0.2.1", "2-002-c0-02.1")]
#[case("2001:db8::/112", "{2}-{2:04}.{8}", "2001:db8::1", "db8-0db8.1")]
#[case("2001:db8::/64", "{index}", "2001:db8::ffff:ffff:ffff:ffff", "18446744073709551615")]
#[case("::/0", "{base36}", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff", "f5lxx1zz5pnorynqglhzmsp33")]
#[case("192.0.2.64/26", "{index}-{base36}", "192.0.2.100", "36-10")]
#[case("10.0.0.0/16", "{3}.{3}{4}", "10.0.11.1", "11.111")]
#[case("10.0.0.0/21", "h{3}{4}", "10.0.1.11", "h111")]
#[case("192.0.2.1/32", "gw", "192.0.2.1", "gw")]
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
#[case("{knot}", "2001-db8-1-2-3-4--0")]
#[case("{index}", "01")]
#[case("{index}", "79228162514264337593543950336")]
#[case("{base36}", &"z".repeat(39))]
fn junk_and_other_spellings_are_no_address(#[case] template: &str, #[case] label: &str) {
    let pool = Pool::new("2001:db8::/32".parse().unwrap(), &format!("{template}.example")).unwrap();
    assert_eq!(pool.address(&format!("{label}.example")), None);
}

#[rstest]
#[case("ip-%5%.example", PoolError::ForeignPlaceholder('%'))]
#[case("dhcp-*.example", PoolError::ForeignPlaceholder('*'))]
#[case("{hex}", PoolError::Placeholder)]
#[case("{hex.example", PoolError::Placeholder)]
#[case("hex}.example", PoolError::Placeholder)]
#[case("{{hex}}.example", PoolError::Placeholder)]
#[case("a..{hex}.example", PoolError::Domain("it has an empty label".into()))]
#[case("{9}.example", PoolError::UnknownPlaceholder("9".into()))]
#[case("{8:4}.example", PoolError::UnknownPlaceholder("8:4".into()))]
#[case("{ip}.example", PoolError::UnknownPlaceholder("ip".into()))]
#[case("a {hex}.example", PoolError::Character(' '))]
#[case(&format!("{}{{dashed}}.example", "x".repeat(26)), PoolError::LongLabel(64))]
#[case(&format!("{{hex}}.{}", "abcdefghi.".repeat(23)), PoolError::LongName)]
fn a_bad_template_is_refused(#[case] template: &str, #[case] error: PoolError) {
    assert_eq!(Pool::new("2001:db8::/32".parse().unwrap(), template).unwrap_err(), error);
}

/// Each pool is its addresses, its template before `.example`, and one more line.
fn site(pools: &[(&str, &str, &str)]) -> Folder {
    site_with("dnssec = false", pools)
}

fn site_with(setting: &str, pools: &[(&str, &str, &str)]) -> Folder {
    let zones = ["arpa", "example"].map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = 'z'\n{setting}\n"));
    let pool = |(addresses, label, more): &(&str, _, _)| {
        let key = if addresses.contains('-') { "range" } else { "prefix" };
        format!("[[pool]]\n{key} = '{addresses}'\nname = '{label}.example'\n{more}\n")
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
#[case(("192.0.2.0/24", "h{4}", ""), ("198.51.100.0-198.51.100.9", "h{index}", ""), true)]
#[case(("192.0.2.10-192.0.2.255", "h{4}", ""), ("198.51.100.0-198.51.100.9", "h{index}", ""), false)]
#[case(("192.0.2.0/24", "{4}.{3}", ""), ("198.51.0.0/22", "{3}.{4}", ""), true)]
#[case(("192.0.2.0/24", "h{4}", ""), ("198.51.100.1/32", "h7", ""), true)]
#[case(("192.0.2.0/24", "h{4}", ""), ("198.51.100.0/24", "h{4}", "direction = 'reverse'"), true)]
#[case(("192.0.2.0/24", "office", ""), ("2001:db8::/56", "office", ""), false)]
#[case(("2001:db8::/32", "{knot}", ""), ("2001:db8::/32", "{dashed}", "direction = 'forward'"), false)]
#[case(("2001:db8::/32", "{dashed}", ""), ("2001:db8::/32", "{1}-{2}-{3}-{4}-{5}-{6}-{7}-{8}", "direction = 'forward'"), false)]
#[case(("2001:db8::/32", "{dashed}", ""), ("2001:db8::/32", "{1}-{2}-{3}-{4}-{5}-{6}-{8}-{7}", "direction = 'forward'"), true)]
#[case(("2001:db8::/32", "{hex}", ""), ("2001:db8::/32", "20010db8{host}", "direction = 'forward'"), false)]
#[case(("2001:db8::/64", "{index}", ""), ("2001:db8::/64", "{base36}", "direction = 'forward'"), true)]
#[case(("2001:db8::/64", "{index}", ""), ("2001:db8::/48", "{index}", "direction = 'forward'"), false)]
#[case(("10.0.0.0/24", "{index}", ""), ("10.0.0.0/24", "{4}", "direction = 'forward'"), false)]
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
#[case(&[("10.0.0.0/25", "a{4}", ""), ("10.0.0.100-10.0.0.200", "b{4}", "")], "nibbled.toml:14: 10.0.0.100-10.0.0.200 overlaps only a part of the pool 10.0.0.0/25")]
#[case(&[("10.0.0.0/24", "a", "direction = 'forward'")], "nibbled.toml:11: name: a name that several addresses share")]
#[case(&[("10.0.0.0/24", "a", "range = '10.0.0.1-10.0.0.2'")], "takes `prefix` or `range`, not both")]
#[case(&[("10.0.0.0/24", "a", "exclude = ['10.0.0.9-10.0.1.0']")], "exclude: 10.0.0.9-10.0.1.0 is not inside")]
#[case(&[("10.0.0.0/24", "{5}", "")], "{5} is not a placeholder here")]
fn a_contradiction_is_an_error(#[case] pools: &[(&str, &str, &str)], #[case] error: &str) {
    assert_contains(&site(pools).errors(), error);
}

#[rstest]
#[case("2001:db8::/32", "both", "warning: the pool 2001:db8::/30 works one way only")]
#[case("example", "both", "warning: the pool 2001:db8::/30 works one way only")]
#[case("2001:dbc::/32", "both", "nibbled.toml:6: no [[zone]] holds")]
#[case("example", "reverse", "nibbled.toml:6: no [[zone]] holds the PTR records")]
#[case("example", "forward", "")]
#[case("2001:db8::/32", "reverse", "")]
fn a_pool_needs_a_zone(#[case] zone: &str, #[case] direction: &str, #[case] problem: &str) {
    let config = format!(
        "[[zone]]\nname = '{zone}'\nfile = 'bare.zone'\ndnssec = false\n[[pool]]\nprefix = '2001:db8::/30'\nname = '{{hex}}.example'\ndirection = '{direction}'"
    );
    let problems = Folder::new(&config, &[("bare.zone", "@ 1 SOA a. b. 1 1 1 1 1\n@ NS a.")]).load(at(0)).1;
    assert!(problems.contains(problem) && problems.is_empty() == problem.is_empty(), "{problems}");
}

/// The data of the answer, or else NODATA or the response code.
fn answer(node: &mut Node, name: &str, rtype: Rtype) -> String {
    let reply = node.ask(name, rtype);
    match lines(&reply.answer).first() {
        Some(line) => line.rsplit(' ').next().unwrap().into(),
        None if reply.rcode() == Rcode::NOERROR => "NODATA".into(),
        None => reply.rcode().to_string(),
    }
}

#[rstest]
#[case("{4}.{3}.{2}.{1}.bc", "7.2.0.192.bc", "2.0.192.bc", "3.0.192.bc")]
#[case(
    "static.{4}.{3}.{2}.{1}.clients",
    "static.7.2.0.192.clients",
    "7.2.0.192.clients",
    "07.2.0.192.clients"
)]
#[case("{4}.red-{1}-{2}-{3}.dyn", "7.red-192-0-2.dyn", "red-192-0-2.dyn", "256.red-192-0-2.dyn")]
#[case("kd{1:03}{2:03}{3:03}{4:03}.x", "kd192000002007.x", "x", "kd19202007.x")]
#[case("host.{1}.{2}.{3}.{4}.v4", "host.192.0.2.7.v4", "2.255.v4", "3.255.v4")]
fn a_name_in_several_labels_has_empty_nodes_above_it(
    #[case] template: &str,
    #[case] name: &str,
    #[case] partial: &str,
    #[case] missing: &str,
) {
    let mut node = site(&[("192.0.2.0/24", template, "")]).serve();
    assert_eq!(answer(&mut node, &pointer("192.0.2.7"), Rtype::PTR), format!("{name}.example."));
    let found = [name, partial, missing].map(|name| answer(&mut node, &format!("{name}.example"), Rtype::A));
    assert_eq!(found, ["192.0.2.7", "NODATA", "NXDOMAIN"]);
}

#[rstest]
#[case::fixed_name(&pointer("2001:db8:0:1ff::7"), Rtype::PTR, "office.example.")]
#[case::fixed_name_has_no_address("office.example", Rtype::AAAA, "NXDOMAIN")]
#[case::lone_address("gw.example", Rtype::A, "192.0.2.99")]
#[case::range(&pointer("192.0.2.70"), Rtype::PTR, "dhcp20.example.")]
#[case::after_a_range(&pointer("192.0.2.71"), Rtype::PTR, "h.71.example.")]
#[case::past_a_range("dhcp21.example", Rtype::A, "NXDOMAIN")]
#[case::nested("h.70.example", Rtype::A, "NXDOMAIN")]
#[case::above_nested("70.example", Rtype::A, "NODATA")]
#[case::excluded(&pointer("192.0.2.9"), Rtype::PTR, "NXDOMAIN")]
#[case::excluded_name("h.9.example", Rtype::A, "NXDOMAIN")]
#[case::above_excluded("9.example", Rtype::A, "NODATA")]
#[case::forward_is_not_hidden("old-192-0-2-70.example", Rtype::A, "192.0.2.70")]
#[case::forward_makes_no_pointer(&pointer("10.0.0.1"), Rtype::PTR, "NXDOMAIN")]
#[case::forward_hides_nothing("h.200.example", Rtype::A, "192.0.2.200")]
#[case::reverse(&pointer("192.0.2.129"), Rtype::PTR, "r1.example.")]
#[case::reverse_makes_no_address("r1.example", Rtype::A, "NXDOMAIN")]
#[case::reverse_hides("h.129.example", Rtype::A, "NXDOMAIN")]
fn the_smaller_pool_wins_unless_one_is_forward_only(
    #[case] name: &str,
    #[case] rtype: Rtype,
    #[case] found: &str,
) {
    let pools = [
        ("2001:db8:0:100::/56", "office", ""),
        ("192.0.2.0/24", "h.{4}", "exclude = ['192.0.2.3-192.0.2.9']"),
        ("192.0.2.50-192.0.2.70", "dhcp{index}", ""),
        ("192.0.2.99/32", "gw", ""),
        ("0.0.0.0/0", "old-{dashed}", "direction = 'forward'"),
        ("192.0.2.200/29", "older{index}", "direction = 'forward'"),
        ("192.0.2.128/30", "r{index}", "direction = 'reverse'"),
    ];
    assert_eq!(answer(&mut site(&pools).serve(), name, rtype), found);
}

#[rstest]
#[case("192.0.2.0/23", "h{4}", "192.0.2.0 and 192.0.3.0 would get one name, h0.example; add {3} to")]
#[case(
    "192.0.2.200-192.0.3.200",
    "h{4}",
    "192.0.2.200 and 192.0.3.200 would get one name, h200.example; add {3} to"
)]
#[case("2001:db8::/80", "{8}", "2001:db8:: and 2001:db8::1:0 would get one name, 0.example; add {6}, {7} to")]
#[case("10.0.0.0/16", "h{3}{4}", "put a dash between the placeholders")]
#[case("2001:db8::/96", "{7}0{8}", "put a dash between the placeholders")]
#[case("2001:db8::/64", "{5}{6}{7}{8}", "put a dash between the placeholders")]
#[case("0.0.0.0/0", "{1:x}{2:x}{3:x}{4:x}", "put a dash between the placeholders")]
fn a_template_that_gives_one_name_twice_shows_both_addresses(
    #[case] addresses: &str,
    #[case] template: &str,
    #[case] error: &str,
) {
    let errors = site(&[(addresses, template, "")]).errors();
    assert!(errors.starts_with("nibbled.toml:11: name: "), "{errors}");
    assert_contains(&errors, error);
}

#[test]
fn the_addresses_of_an_ambiguous_template_do_have_that_name() {
    let error = Pool::new("10.0.0.0/16".parse().unwrap(), "h{3}{4}.example").unwrap_err();
    let PoolError::Ambiguous { addresses: addresses @ [a, b], name } = error else { panic!("{error}") };
    let spell =
        |address: IpAddr| format!("h{}.example", address.to_string().split('.').skip(2).collect::<String>());
    assert_eq!((addresses.map(spell), a == b), ([name.clone(), name], false));
}

#[test]
fn a_template_that_cannot_be_shown_sound_is_refused() {
    let pool = Pool::new("2001:db8::/64".parse().unwrap(), "{index}{index}.example");
    assert_eq!(pool.unwrap_err(), PoolError::Intricate);
}

#[test]
fn a_crowd_of_pools_is_told_apart() {
    let prefixes: Vec<_> = (0..300).map(|n| format!("2001:db8:{n:x}::/48")).collect();
    let labels: Vec<_> =
        (0..300).map(|n| ["a.{dashed}".into(), format!("c{n}-{{host}}"), "{index}.{3}".into()]).collect();
    let pools = prefixes
        .iter()
        .zip(&labels)
        .enumerate()
        .map(|(n, (prefix, labels))| (&**prefix, &*labels[n % 3], ""));
    let mut node = site(&pools.chain([("2001:db8::/32", "a.{dashed}", "")]).collect::<Vec<_>>()).serve();
    for address in (0..310).map(|n| format!("2001:db8:{:x}::7", n + 1)) {
        let name = answer(&mut node, &pointer(&address), Rtype::PTR);
        assert_eq!(answer(&mut node, &name, Rtype::AAAA), address);
        assert_eq!(answer(&mut node, name.split_once('.').unwrap().1, Rtype::AAAA), "NODATA");
    }
    assert_eq!(answer(&mut node, "a.2001-db8-1--7.example", Rtype::AAAA), "NXDOMAIN");
}
