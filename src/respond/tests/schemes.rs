use std::net::Ipv4Addr;
use std::time::Duration;

use proptest::prelude::*;
use rstest::rstest;

use super::HOST;
use crate::dns::message::{Rcode, edns_flag};
use crate::dns::{Rtype, Time, u32_at};
use crate::synth::token::{Secret, Token, TokenError};
use crate::testing::{Folder, HEAD, Node, START, assert_contains, at, lines, of_type, seeded, validates};

/// Made by the npm package stateless-dns-server with the secret `other secret`.
const KNOWN_TOKEN: &str = "zmahd7yaaab3wlgd3b56afmzh3fukzlydulvz7wc4xjyty2w";

fn folder(zone_keys: &str, more: &str) -> Folder {
    let config = format!(
        "[[zone]]\nname = 'example.net'\nfile = 'z'\n{zone_keys}
        [[zone]]\nname = '2001:db8::/32'\nfile = 'bare.zone'
        [[pool]]\nprefix = '2001:db8::/32'\nname = '{{hex}}.user.example.net'\nilnp = true
        [[hash]]\ndomain = 'hash.example.net'
        [[hash]]\ndomain = 'ula.example.net'\nallow = ['fd00::/8']
        [[token]]\ndomain = 'worker.example.net'\nsecret_files = ['first', 'second']\n{more}"
    );
    let zone = format!(
        "{HEAD}my-vpn 600 IN DNAME 20010db8.64.hash.example.net.
m AAAA 2001:db8::c\nm NID 10 0:0:c:1\nm L32 10 192.0.2.7\nm LP 10 Net\nnet L64 10 2001:db8:0:1\nnet NID 1 0:0:0:1
host1 IN AA gw.example.com + 25b7-2345\nhost1 TXT other\nhost2 aa GW+2,347"
    );
    let files = [
        ("z", zone.as_str()),
        ("first", "first secret\n"),
        ("second", "\u{feff}other secret\r\n"),
        ("empty", "\n"),
    ];
    Folder::new(&config, &files).with_keys()
}

fn node() -> Node {
    folder("", "").serve()
}

fn answer(node: &mut Node, label: &str, rtype: Rtype) -> (Rcode, Option<String>) {
    let reply = node.ask_signed(&format!("{label}.example.net"), rtype);
    let last = lines(&of_type(&reply.answer, rtype)).pop();
    (reply.rcode(), last.map(|line| line.splitn(3, ' ').nth(2).unwrap().into()))
}

#[rstest]
#[case("hello-world-1.20010db8.48.hash", "2001:db8:0:2888:42b3:2cd1:9221:10ac")]
#[case("hello-world-2.20010db8.48.hash", "2001:db8:0:f44e:cb9d:7024:5a18:e1df")]
#[case("Hello-World-1.20010DB8.64.hash", "2001:db8::42b3:2cd1:9221:10ac")]
#[case("hello-world-1.foo.20010db8.64.hash", "2001:db8::1623:7f0a:5a31:a26")]
#[case("hello-world-1.my-vpn", "2001:db8::42b3:2cd1:9221:10ac")]
#[case("hello-world-1.20010db80000ffffffff.48.hash", "2001:db8:0:2888:42b3:2cd1:9221:10ac")]
#[case("x.fd1.128.ula", "fd10::")]
fn a_hashed_name_has_its_known_address(#[case] label: &str, #[case] address: &str) {
    assert_eq!(answer(&mut node(), label, Rtype::AAAA), (Rcode::NOERROR, Some(address.into())));
}

#[rstest]
#[case("0.hash", Rcode::NOERROR)]
#[case("fd.8.ula", Rcode::NOERROR)]
#[case("8.ula", Rcode::NOERROR)]
#[case("7.ula", Rcode::NXDOMAIN)]
#[case("fc.8.ula", Rcode::NXDOMAIN)]
#[case("x.fd.129.hash", Rcode::NXDOMAIN)]
#[case("x.fd.064.hash", Rcode::NXDOMAIN)]
#[case("x.xyz.64.hash", Rcode::NXDOMAIN)]
#[case(&format!("x.{}.64.hash", "0".repeat(33)), Rcode::NXDOMAIN)]
fn a_partial_hash_name_exists_only_above_allowed_names(#[case] label: &str, #[case] rcode: Rcode) {
    assert_eq!(answer(&mut node(), label, Rtype::AAAA), (rcode, None));
}

fn minted(secret: &str, expires_millis: i64) -> String {
    Token::from_parts(Ipv4Addr::new(192, 0, 2, 7), expires_millis, [0, 1]).mint(&Secret::new(secret).unwrap())
}

#[test]
fn the_original_s_token_is_read_and_made_alike() {
    let token = Token::decode(KNOWN_TOKEN).unwrap();
    assert_eq!(
        (token.address(), token.expires_millis()),
        (Ipv4Addr::new(203, 0, 113, 255), 4_102_444_800_123)
    );
    assert_eq!(token.mint(&Secret::new("other secret\n").unwrap()), KNOWN_TOKEN);
}

#[test]
fn a_token_has_only_the_letters_and_digits_of_base32() {
    for (at, octet) in (0..KNOWN_TOKEN.len()).flat_map(|at| (0..=u8::MAX).map(move |octet| (at, octet))) {
        let mut label = KNOWN_TOKEN.as_bytes().to_vec();
        label[at] = octet;
        let is_base32 = octet.is_ascii_alphabetic() || (b'2'..=b'7').contains(&octet);
        assert_eq!(Token::decode(&label).is_ok(), is_base32, "{}", label.escape_ascii());
    }
}

#[rstest]
#[case::second_secret(KNOWN_TOKEN.to_uppercase(), Some("203.0.113.255"))]
#[case::first_secret(minted("first secret", i64::MAX), Some("192.0.2.7"))]
#[case::forged(minted("wrong", i64::MAX), None)]
#[case::expired(minted("first secret", START as i64 * 1000 - 1), None)]
#[case::before_1970(minted("first secret", i64::MIN), None)]
#[case::short(KNOWN_TOKEN[1..].into(), None)]
#[case::below_a_token(format!("x.{KNOWN_TOKEN}"), None)]
fn only_a_good_token_exists(#[case] label: String, #[case] address: Option<&str>) {
    let rcode = if address.is_some() { Rcode::NOERROR } else { Rcode::NXDOMAIN };
    assert_eq!(answer(&mut node(), &format!("{label}.worker"), Rtype::A), (rcode, address.map(Into::into)));
}

#[rstest]
fn nothing_about_a_token_outlives_it(#[values("", "denial = 'compact'", "denial = 'wide'")] denial: &str) {
    let (mut node, expiry) = (folder(denial, "").serve(), START + 1000);
    let name = format!("{}.worker.example.net", minted("first secret", expiry as i64 * 1000));
    for (secs, ttl) in [(0, 600), (0, 600), (990, 10), (1000, 0)] {
        node.now = at(secs);
        let (positive, negative) = (node.ask_signed(&name, Rtype::A), node.ask_signed(&name, Rtype::TXT));
        for signed in [&positive.answer[..], &negative.authority[2..]] {
            assert_eq!((signed[0].ttl, u32_at(&signed[1].data, 8)), (ttl, Some(expiry as u32 + 3600)));
        }
    }
    node.now = at(1000) + Duration::from_millis(1);
    assert!(node.ask_signed(&name, Rtype::A).answer.is_empty());
    assert_eq!(node.ask(&name, Rtype::A).rcode(), Rcode::NXDOMAIN);
}

#[rstest]
#[case("", "m.example.net", Rtype::NID, &["m L32", "m LP", "net L64"])]
#[case("", "m.example.net", Rtype::LP, &["m NID", "m L32", "net L64"])]
#[case("", "m.example.net", Rtype::AAAA, &[])]
#[case("ilnp_with_addresses = true", "m.example.net", Rtype::AAAA, &["m NID", "m L32", "m LP", "net L64"])]
fn ilnp_records_come_along_signed(
    #[case] keys: &str,
    #[case] name: &str,
    #[case] rtype: Rtype,
    #[case] extra: &[&str],
) {
    let mut node = folder(keys, "").serve();
    let (additional, keys) =
        (node.ask_signed(name, rtype).additional, node.ask("example.net", Rtype::DNSKEY).answer);
    let records = additional.iter().filter(|record| ![Rtype::RRSIG, Rtype::OPT].contains(&record.rtype));
    let records = records.inspect(|record| assert!(validates(&additional, record, &keys, node.now)));
    let found: Vec<_> = records
        .map(|record| format!("{} {}", record.owner, record.rtype).replace(".example.net.", ""))
        .collect();
    assert_eq!(found, extra);
}

#[test]
fn a_locator_pointer_is_neither_compressed_nor_lower_cased() {
    let wire = crate::testing::query("m.example.net", Rtype::LP, Some(edns_flag::DO));
    let (reply, _) = node().exchange(&wire, crate::respond::Transport::Udp);
    assert!(reply.windows(19).any(|data| data == b"\0\x0a\x03Net\x07example\x03net\0"));
    assert_eq!(crate::dns::layout::canonical(Rtype::LP, b"\0\x0a\x01N\0"), b"\0\x0a\x01N\0");
}

#[test]
fn an_ilnp_pool_splits_the_address() {
    let reply = node().ask_signed(HOST, Rtype::NID);
    assert_eq!(lines(&reply.answer), [format!("{HOST} NID 10 0000:0000:0000:0001")]);
    assert_eq!(lines(&reply.additional), [format!("{HOST} L64 10 2001:0db8:0000:0000")]);
}

#[rstest]
#[case("host1", &["\"other\"", "\"AA gw.example.com + 25b7-2345\""])]
#[case("host2", &["\"AA GW + 2,347\""])]
fn an_aa_record_is_served_as_text(#[case] label: &str, #[case] texts: &[&str]) {
    let expected: Vec<_> = texts.iter().map(|text| format!("{label}.example.net. TXT {text}")).collect();
    assert_eq!(lines(&node().ask_signed(&format!("{label}.example.net"), Rtype::TXT).answer), expected);
}

#[rstest]
#[case(
    "[[token]]\ndomain = 't.example.net'\nsecret_files = ['empty']",
    "nibbled.toml:22: empty: the secret is empty"
)]
#[case("[[token]]\ndomain = 't.example.net'\nsecret_files = ['gone']", "nibbled.toml:22: cannot read gone")]
#[case(
    "[[token]]\ndomain = 't.example.net'\nsecret_files = []",
    "nibbled.toml:22: secret_files: the list is empty"
)]
#[case("[[hash]]\ndomain = 'example.org'", "nibbled.toml:21: no [[zone]] holds example.org.")]
#[case(
    "[[hash]]\ndomain = 'HASH.example.net'",
    "nibbled.toml:21: hash.example.net. is also the domain of the [[hash]] at"
)]
#[case(
    "[[hash]]\ndomain = 'h.example.net'\nallow = ['10.0.0.0/8']",
    "nibbled.toml:22: allow: 10.0.0.0/8 is not an IPv6 prefix"
)]
#[case(
    "[[pool]]\nprefix = '10.0.0.0/8'\nname = '{hex}.example.net'\nilnp = true",
    "nibbled.toml:23: ilnp: only for an IPv6 pool"
)]
fn a_bad_scheme_is_reported_at_its_line(#[case] table: &str, #[case] error: &str) {
    assert_contains(&folder("", table).errors(), error);
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn tokens_round_trip_and_resist_change(address: u32, millis in 0..i64::MAX, salt: [u8; 2], text in "[ -~]{1,80}", at in 0..48usize) {
        let (token, secrets) = (Token::from_parts(address.into(), millis, salt), [Secret::new(&text).unwrap()]);
        let mut label = token.mint(&secrets[0]).into_bytes();
        prop_assert_eq!(Token::verify(&label, &secrets, Time::EPOCH.into()), Ok(token));
        label[at] = if label[at] == b'a' { b'b' } else { b'a' };
        prop_assert_eq!(Token::verify(&label, &secrets, Time::EPOCH.into()), Err(TokenError::Forged));
    }
}
