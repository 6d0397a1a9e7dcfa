use proptest::prelude::*;
use rstest::rstest;

use super::denial::nsecs;
use super::{REVERSE, isp};
use crate::dns::message::edns_flag;
use crate::dns::{Name, Rtype};
use crate::respond::Transport;
use crate::synth::token::{Secret, Token};
use crate::testing::denial::read_nsec;
use crate::testing::{Folder, HEAD, Node, assert_contains, at, name, of_type, query, seeded};

/// The zone example.net, with these tables, records and rows of `address,prefix,name`.
fn folder(tables: &str, records: &str, rows: &str) -> Folder {
    let zone = |name, file| format!("[[zone]]\nname = '{name}'\nfile = '{file}'\ndenial = 'wide'\n");
    let zones = [("example.net", "z"), ("2001:db8::/32", "bare.zone"), ("192.0.2.0/24", "bare.zone")];
    let config =
        zones.map(|(name, file)| zone(name, file)).concat() + "[[customers]]\nfile = 'list'\n" + tables;
    let (zone, list) = (format!("{HEAD}{records}"), format!("address,prefix,name\n{rows}"));
    Folder::new(&config, &[("z", &zone), ("list", &list), ("secret", "s")]).with_keys()
}

fn wide(tables: &str, records: &str, rows: &str) -> Node {
    folder(tables, records, rows).serve()
}

/// The label prefix that the NSEC span around a missing name covers; `None` for a white lie (a minimal span).
fn start(node: &mut Node, missing: &str) -> Option<String> {
    let asked = name(missing);
    let proofs = of_type(&node.ask_signed(missing, Rtype::A).authority, Rtype::NSEC);
    let mut ends = proofs.iter().map(|nsec| (nsec.owner, read_nsec(&nsec.data).0));
    let (_, end) =
        ends.find(|(owner, end)| owner.view() < asked.view() && asked.view() < end.view()).unwrap();
    let label = end.view().labels().next().unwrap();
    Some(String::from_utf8_lossy(&label[..label.iter().position(|octet| *octet == 0xff)?]).into())
}

#[rstest]
#[case::junk("x7k2.user", &["\\)~.user NSEC *~.user TXT RRSIG NSEC", "w~.user NSEC x~.user TXT RRSIG NSEC"])]
#[case::below_junk("a.x7k2.user", &["\\)~.user NSEC *~.user TXT RRSIG NSEC", "w~.user NSEC x~.user TXT RRSIG NSEC"])]
#[case::a_static_start("mx", &["\\)~ NSEC *~ TXT RRSIG NSEC", "mw~ NSEC mx\\000 RRSIG NSEC"])]
#[case::with_the_wildcard("*x", &["\\)~ NSEC *~ TXT RRSIG NSEC"])]
#[case::a_real_owner("\\000x.mail", &["mail NSEC \\000~.mail A AAAA RRSIG NSEC", "\\)~.mail NSEC *~.mail TXT RRSIG NSEC"])]
#[case::the_upper_end_itself("x~", &["\\)~ NSEC *~ TXT RRSIG NSEC", "x~- NSEC y RRSIG NSEC"])]
fn wide_spans_are_exact(#[case] label: &str, #[case] proof: &[&str]) {
    let pad = |count| "\\255".repeat(count);
    let found = nsecs(&mut isp("wide"), &format!("{}.example.net", label.replace('~', &pad(62))), Rtype::A);
    let shorten = |line: &String| line.replace(&(pad(61) + "\\254"), "~-").replace(&pad(61), "~");
    assert_eq!(found.iter().map(shorten).collect::<Vec<_>>(), proof);
}

#[rstest]
#[case("2001:db8::/32", "{hex}", "x7k2=x a7k2=a 2x=2x 20010db9aa=20010db9 20010db8ffx=20010db8ffx 20010db8=")]
#[case("2001:db8::/32", "{hex}", "20010db8000000000000000000000001a=20010db8000000000000000000000001a")]
#[case("2001:db8::/48", "h{host}x", "g1=g hx1=hx h12g4=h12g h12=")]
#[case(
    "2001:db8::/32",
    "{dashed}",
    "3001=3 2001-0db8=2001-0 20015=20015 2001--1=2001-- 2001-db8-00=2001-db8-00"
)]
#[case(
    "2001:db8:a00::/40",
    "{knot}",
    "2001-db8-b0=2001-db8-b 2001-db8--1=2001-db8-- 2001-db8-a1-1=2001-db8-a1-"
)]
#[case("2001:db8::/32", "{padded}", "2001-db8=2001-d 2001-0db8--1=2001-0db8-- 2001-0db8-00x1=2001-0db8-00x")]
#[case(
    "192.0.2.128/25",
    "ip-{dashed}",
    "ip-10-0=ip-10 ip-192-0-2-31=ip-192-0-2-3 ip-192-0-2-127=ip-192-0-2-127"
)]
#[case("192.0.2.0/26", "c{index}", "c01=c01 c640=c64 c63x1=c63x c=")]
#[case("192.0.2.0/24", "{base36}", "74x=74 zz=zz 0a=0a -1=-")]
#[case("192.0.2.0/24", "{4}.{3}.dyn", "dx1=dx 30.dyn=3 21.dyn=21 2560.2.dyn=256 x1.7.2.dyn=x")]
fn a_span_covers_the_shortest_start_that_no_label_of_a_pool_has(
    #[case] prefix: &str,
    #[case] template: &str,
    #[case] starts: &str,
    #[values(false, true)] is_listed: bool,
) {
    let mut node = match is_listed {
        true => wide("", "", &format!(",{prefix},{template}.example.net")),
        false => wide(&format!("[[pool]]\nprefix = '{prefix}'\nname = '{template}.example.net'"), "", ""),
    };
    for (missing, expected) in starts.split(' ').map(|pair| pair.split_once('=').unwrap()) {
        assert_eq!(
            start(&mut node, &format!("{missing}.example.net")).unwrap_or_default(),
            expected,
            "{missing}"
        );
    }
}

#[rstest]
#[case::pools_that_share_a_template("3x.user.example.net", Some("3x"))]
#[case::between_those_pools("3001.user.example.net", Some("30"))]
#[case::a_pool_with_no_forward_names("rx.example.net", Some("r"))]
#[case::the_way_to_a_domain("hx1.example.net", Some("hx"))]
#[case::no_length("x1.hash.example.net", Some("x"))]
#[case::too_short_a_length("29.hash.example.net", Some("2"))]
#[case::too_long_a_length("1290.hash.example.net", Some("129"))]
#[case::outside_the_allowed_prefix("2002aa.64.hash.example.net", Some("2002"))]
#[case::inside_the_allowed_prefix("20010db8fgh.64.hash.example.net", Some("20010db8fg"))]
#[case::tokens_cannot_tell("x7k2.worker.example.net", None)]
#[case::a_listed_name("lx.example.net", None)]
#[case::a_delegation("sx.example.net", None)]
#[case::the_way_to_a_static_name("ex.example.net", None)]
#[case::no_nibble(&format!("x7.{REVERSE}"), Some("x"))]
#[case::a_nibble(&format!("a7k.{REVERSE}"), Some("a7"))]
#[case::an_excluded_nibble(&format!("f7.{REVERSE}"), Some("f"))]
#[case::an_octet("1x7.2.0.192.in-addr.arpa", Some("1x"))]
#[case::an_octet_of_no_pool("131.2.0.192.in-addr.arpa", Some("131"))]
#[case::below_an_address("11.1.2.0.192.in-addr.arpa", Some("1"))]
fn every_source_of_names_has_its_say(#[case] missing: &str, #[case] expected: Option<&str>) {
    let tables = "[[pool]]\nprefix = '2001:db8::/32'\nname = '{hex}.user.example.net'\nexclude = ['2001:db8:f000::/36']
        [[pool]]\nprefix = '3fff:10::/32'\nname = '{hex}.user.example.net'\ndirection = 'forward'
        [[pool]]\nprefix = '192.0.2.0/25'\nname = 'r{4}.example.net'\ndirection = 'reverse'
        [[hash]]\ndomain = 'hash.example.net'\nallow = ['2001:db8::/32']
        [[token]]\ndomain = 'worker.example.net'\nsecret_files = ['secret']";
    let mut node = wide(tables, "sub NS ns.example.\na.empty TXT x", "192.0.2.200,,listed.example.net");
    assert_eq!(start(&mut node, missing).as_deref(), expected);
}

#[test]
fn a_long_run_of_placeholders_gets_a_white_lie() {
    let template = "{index}".repeat(8);
    let mut node =
        wide(&format!("[[pool]]\nprefix = '192.0.2.0/24'\nname = '{template}.example.net'"), "", "");
    assert_eq!(start(&mut node, &format!("{}x.example.net", "1".repeat(17))), None);
}

#[rstest]
fn junk_costs_one_signature_for_each_start(#[values("user.example.net", REVERSE)] parent: &str) {
    let mut node = isp("wide");
    let made = (0..2000).map(|n| {
        let junk = format!("{}{n}.{parent}", ["g", "x", "-"][n % 3]);
        node.exchange(&query(&junk, Rtype::A, Some(edns_flag::DO)), Transport::Udp).1.signatures.made
    });
    // The 2 are the signatures of the SOA record and of the wildcard's span.
    assert_eq!(made.sum::<u32>(), 3 + 2);
}

#[rstest]
#[case("z", &format!("{HEAD}xa TXT new"), None)]
#[case("list", "address,name\n192.0.2.1,xa.example.net", None)]
#[case("list", "prefix,name\n192.0.2.0/24,x{4}.example.net", Some("xy"))]
// These change the span's owner, but not the label prefix that it covers.
#[case("z", &format!("{HEAD}w{} NS ns.example.", "\\255".repeat(62)), Some("x"))]
#[case("z", &HEAD.replace(" 600", " 60"), Some("x"))]
fn a_reload_outdates_the_spans_at_once(#[case] file: &str, #[case] text: &str, #[case] after: Option<&str>) {
    let folder = folder("", "", "");
    let mut node = folder.serve();
    assert_eq!(start(&mut node, "xyz.example.net").as_deref(), Some("x"));
    folder.write(file, text);
    node.site = folder.reload(&node.site, node.now).0;
    assert_eq!(start(&mut node, "xyz.example.net").as_deref(), after);
    assert_eq!(shown(&mut node, "xyz"), shown(&mut folder.serve(), "xyz"));
}

#[test]
fn a_served_zone_that_a_span_could_cover_is_a_warning() {
    let (_, problems) = folder("[[zone]]\nname = 'shop.example.net'\nfile = 'bare.zone'", "", "").load(at(0));
    assert_contains(&problems, "no NS or DS record for shop.example.net., so its wide denials can hide");
}

#[test]
fn a_span_from_a_token_ends_with_the_token() {
    let mut node = wide("[[token]]\ndomain = 'example.net'\nsecret_files = ['secret']", "", "");
    let label = Token::new([192, 0, 2, 1].into(), at(500).into()).mint(&Secret::new("s").unwrap());
    for (now, left) in [(0, 500), (400, 100)] {
        node.now = at(now);
        let reply = node.ask_signed(&format!("\\000x.{label}.example.net"), Rtype::A);
        assert_eq!(of_type(&reply.authority, Rtype::NSEC)[0].ttl, left);
    }
}

const LETTERS: &[u8] = b"0127abp-";

/// What an outsider learns by querying a guessed name: the NSEC records, without their signatures.
fn shown(node: &mut Node, guess: &str) -> Vec<(Name, u32, Vec<u8>)> {
    let reply = node.ask_with(&format!("{guess}.example.net"), Rtype::HINFO, Some(edns_flag::DO));
    of_type(&reply.authority, Rtype::NSEC).into_iter().map(|nsec| (nsec.owner, nsec.ttl, nsec.data)).collect()
}

proptest! {
    #![proptest_config(seeded(16))]

    /// Two secret labels that are alike up to the first octet that no pool's label has.
    #[test]
    fn a_chain_of_guesses_cannot_tell_two_static_labels_apart_past_their_vacant_start(
        start in prop::sample::select(&["a", "7", "pa", "p-7", "p-12b", "p-127a"][..]),
        rests in prop::array::uniform2("[0127abp-]{2,6}a"),
        is_listed: bool,
    ) {
        let secrets = rests.map(|rest| format!("{start}{rest}"));
        let pool = "[[pool]]\nrange = '192.0.2.100-192.0.2.127'\nname = 'p-{4}.example.net'";
        let [mut one, mut other] = secrets.clone().map(|secret| match is_listed {
            true => wide(pool, "", &format!("192.0.2.1,,{secret}.example.net")),
            false => wide(pool, &format!("{secret} TXT x"), ""),
        });
        let known = secrets.iter().flat_map(|secret| (0..=secret.len()).map(|len| &secret[..len]));
        let guesses = known.flat_map(|known| LETTERS.iter().map(move |next| format!("{known}{}", *next as char)));
        for guess in guesses.flat_map(|guess| [format!("{guess}z"), guess]).filter(|guess| !secrets.contains(guess)) {
            prop_assert_eq!(shown(&mut one, &guess), shown(&mut other, &guess), "{}", guess);
        }
    }
}
