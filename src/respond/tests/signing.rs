use rstest::rstest;

use super::{HOST, REVERSE, isp, pointer};
use crate::dns::message::{Rcode, edns_flag};
use crate::dns::{Rtype, Time, u16_at, u32_at};
use crate::keys::algorithm::Algorithm;
use crate::keys::timing::Timing;
use crate::respond::{Request, Transport};
use crate::testing::{Folder, Node, START, at, of_type, query};

const ZONE: &str = "[[zone]]\nname = 'a'\nfile = 'bare.zone'";

fn tags(node: &mut Node, rtype: Rtype) -> Vec<u16> {
    let signatures = of_type(&node.ask_signed("a", rtype).answer, Rtype::RRSIG);
    let mut tags: Vec<_> = signatures.iter().map(|rrsig| u16_at(&rrsig.data, 16).unwrap()).collect();
    tags.sort_unstable();
    tags
}

#[rstest]
fn every_algorithm_signs(
    #[values("8", "RSASHA512", "13", "ecdsap384sha384", "ED25519")] algorithm: Algorithm,
) {
    let folder = Folder::new(ZONE, &[]);
    let tag = folder.add_key("a", algorithm, true, Timing::default());
    let mut node = folder.serve();
    assert_eq!([Rtype::SOA, Rtype::SOA, Rtype::DNSKEY].map(|rtype| tags(&mut node, rtype)), [[tag]; 3]);
}

#[test]
fn each_algorithm_signs_each_rrset_with_the_key_for_it() {
    let folder = Folder::new(ZONE, &[]);
    let [ksk, zsk, lone] =
        [(Algorithm::EcdsaP256, true), (Algorithm::EcdsaP256, false), (Algorithm::Ed25519, false)].map(
            |(algorithm, is_entry_point)| folder.add_key("a", algorithm, is_entry_point, Timing::default()),
        );
    let mut node = folder.serve();
    assert_eq!(tags(&mut node, Rtype::DNSKEY), [ksk.min(lone), ksk.max(lone)]);
    assert_eq!(tags(&mut node, Rtype::SOA), [zsk.min(lone), zsk.max(lone)]);
}

#[rstest]
#[case(&HOST.to_uppercase(), Rtype::AAAA)]
#[case("wWw.eXample.NET", Rtype::A)]
#[case("GoNe.eXample.NET", Rtype::A)]
#[case("Ip-192-0-2-1.OLD.eXample.NET", Rtype::A)]
fn a_mixed_case_question_on_a_cold_cache_validates(#[case] name: &str, #[case] rtype: Rtype) {
    let mut node = isp("white-lies");
    node.ask_signed(name, rtype);
    node.ask_signed(&name.to_lowercase(), rtype);
    let wire = query(name, rtype, None);
    assert_eq!(node.exchange(&wire, Transport::Udp).0[12..wire.len()], wire[12..]);
}

#[test]
fn long_rrsets_that_differ_only_at_the_end_get_their_own_signatures() {
    let zone = |last| format!("$GENERATE 1-40 t TXT {}$\nt TXT {}{last}", "x".repeat(200), "z".repeat(254));
    let mut node = Node::with_records(&zone('1'));
    node.ask_signed("t.example.net", Rtype::TXT);
    let changed = Node::with_records(&zone('2')).site.zones().next().unwrap().store.clone();
    let with_same_keys = node.site.zones().next().unwrap().with_store(changed, node.now);
    node.site.zones.insert(crate::testing::name("example.net").view(), with_same_keys.into());
    assert_eq!(node.ask_signed("t.example.net", Rtype::TXT).answer.len(), 42);
}

#[rstest]
fn a_signature_always_outlasts_its_ttl_by_a_day(#[values(0, 3600, 13 * 86_400, 60 * 86_400)] ttl: u64) {
    let mut node = Node::with_records(&format!("t {ttl} TXT x"));
    // The last step sets the clock back.
    for hours in (0..24 * 40).step_by(7).chain([0]) {
        node.now = at(hours * 3600);
        let rrsig = &node.ask_signed("t.example.net", Rtype::TXT).answer[1].data;
        let [expiration, inception] = [8, 12].map(|at| u64::from(u32_at(rrsig, at).unwrap()));
        assert!(expiration >= node.now.secs() + ttl + 86_400 && inception <= node.now.secs() - 3600);
    }
}

#[rstest]
#[case(&pointer("2001:db8::1"), &pointer("2001:db8::2"), Rtype::PTR)]
#[case(&format!("1.{REVERSE}"), &format!("2.{REVERSE}"), Rtype::A)]
#[case("one.user.example.net", "two.user.example.net", Rtype::A)]
fn a_new_name_costs_one_signature(#[case] first: &str, #[case] second: &str, #[case] rtype: Rtype) {
    let mut node = isp("white-lies");
    let mut cost =
        |name, flags| node.exchange(&query(name, rtype, Some(flags)), Transport::Udp).1.signatures.made;
    assert_eq!(cost(first, 0), 0);
    cost(first, edns_flag::DO);
    assert_eq!([cost(second, edns_flag::DO), cost(second, edns_flag::DO)], [1, 0]);
}

#[test]
fn a_zone_that_cannot_sign_fails_and_does_not_answer_unsigned() {
    let folder = Folder::new(ZONE, &[]);
    folder.add_key("a", Algorithm::Ed25519, true, Timing::immediate(at(0), true));
    let mut node = Node { now: Time::from_secs(START - 1), ..folder.serve() };
    let reply = node.ask_with("a", Rtype::SOA, Some(edns_flag::DO));
    assert_eq!((reply.rcode(), reply.answer.len()), (Rcode::SERVFAIL, 0));
}

#[rstest]
fn a_warm_responder_allocates_nothing(#[values("white-lies", "compact", "wide")] denial: &str) {
    let (mut node, mut out) = (isp(denial), Vec::with_capacity(2048));
    let mut round = |n: u8| {
        let forward = [
            format!("x{n}.user"),
            format!("biz-2001-db8-b000--{n}.old"),
            format!("{n}.wild"),
            format!("{n}.sub"),
            format!("h{n}.5{n}.2.static"),
            format!("5{n}.2.static"),
            format!("2001-db8-1--{n}.k"),
            "c.d.wild".into(),
            "www".into(),
        ];
        let reverse =
            [pointer(&format!("2001:db8::{n}")), pointer(&format!("192.0.2.{n}")), format!("{n}.{REVERSE}")];
        let names = forward.map(|label| format!("{label}.example.net")).into_iter().chain(reverse);
        let types = [Rtype::PTR, Rtype::AAAA, Rtype::MX];
        let wires: Vec<_> =
            names.flat_map(|name| types.map(|rtype| query(&name, rtype, Some(edns_flag::DO)))).collect();
        let counted = allocation_counter::measure(|| {
            for wire in &wires {
                node.responder.respond(&node.site, Request::local(wire, Transport::Udp, node.now), &mut out);
            }
        });
        counted.count_total
    };
    round(1);
    assert_eq!(round(2), 0);
}
