use std::cell::RefCell;

use proptest::prelude::*;
use rstest::rstest;

use super::{HOST, REVERSE, isp, pointer};
use crate::dns::message::{Rcode, edns_flag};
use crate::dns::{Name, Rtype};
use crate::testing::denial::{check_proofs, edge, fill};
use crate::testing::{Node, lines, name, of_type, seeded};

pub fn nsecs(node: &mut Node, qname: &str, rtype: Rtype) -> Vec<String> {
    let shorten = |line: String| line.replace(".example.net.", "").replace(&"\\255".repeat(62), "~");
    lines(&of_type(&node.ask_signed(qname, rtype).authority, Rtype::NSEC)).into_iter().map(shorten).collect()
}

#[rstest]
#[case::own_types("mail", Rtype::TXT, &["mail NSEC \\000.mail A AAAA RRSIG NSEC"])]
#[case::wildcard_types("x.wild", Rtype::TXT, &["x.wild NSEC \\000.x.wild A MX RRSIG NSEC"])]
#[case::empty_node("user", Rtype::A, &["user NSEC \\000.user RRSIG NSEC"])]
#[case::unsigned_cut("sub", Rtype::DS, &["sub NSEC sub\\000 NS RRSIG NSEC"])]
#[case::missing("a.f", Rtype::A, &["\\)~ NSEC *\\000 RRSIG NSEC", "e~ NSEC f\\000 RRSIG NSEC"])]
#[case::upper_case_is_skipped("[", Rtype::A, &["\\)~ NSEC *\\000 RRSIG NSEC", "\\@~ NSEC [\\000 RRSIG NSEC"])]
#[case::first_child("\\000.mail", Rtype::A, &["mail NSEC \\000\\000.mail A AAAA RRSIG NSEC", "\\)~.mail NSEC *\\000.mail RRSIG NSEC"])]
#[case::merged("*\\000", Rtype::A, &["\\)~ NSEC *\\000\\000 RRSIG NSEC"])]
#[case::the_wildcard_itself("*", Rtype::A, &["\\)~ NSEC *\\000 RRSIG NSEC"])]
#[case::after_a_name("mail\\000", Rtype::A, &["\\)~ NSEC *\\000 RRSIG NSEC", "~\\255.mail NSEC mail\\000\\000 RRSIG NSEC"])]
#[case::after_a_cut("sub\\000", Rtype::A, &["\\)~ NSEC *\\000 RRSIG NSEC", "sub NSEC sub\\000\\000 NS RRSIG NSEC"])]
#[case::after_a_dname("old\\000", Rtype::A, &["\\)~ NSEC *\\000 RRSIG NSEC", "old NSEC old\\000\\000 DNAME RRSIG NSEC"])]
fn white_lies_are_exact(#[case] label: &str, #[case] rtype: Rtype, #[case] proof: &[&str]) {
    let found = nsecs(&mut isp("white-lies"), &format!("{label}.example.net"), rtype);
    let expected: Vec<_> = proof.iter().map(|line| line.to_string()).collect();
    assert_eq!(found, expected);
}

#[test]
fn the_last_span_wraps_to_the_apex() {
    let proof = nsecs(&mut isp("white-lies"), &format!("{}.example.net", "\\255".repeat(63)), Rtype::A);
    assert_eq!(proof[1], "~\\254 NSEC example.net. RRSIG NSEC");
}

#[test]
fn a_ds_question_at_an_unsigned_cut_gets_the_soa() {
    let reply = isp("compact").ask_signed(&format!("2.0.0.c.{REVERSE}"), Rtype::DS);
    let types: Vec<_> = reply.authority.iter().map(|record| (record.rtype, record.ttl)).collect();
    assert_eq!(types, [Rtype::SOA, Rtype::RRSIG, Rtype::NSEC, Rtype::RRSIG].map(|rtype| (rtype, 600)));
}

#[rstest]
fn a_name_of_255_octets_gets_a_signed_denial(
    #[values("white-lies", "compact", "wide")] denial: &str,
    #[values("x.wild", "x.user")] base: &str,
) {
    let long = fill(name(&format!("{base}.example.net")), b'z');
    assert_eq!(long.wire().len(), 255);
    assert!(!nsecs(&mut isp(denial), &long.to_string(), Rtype::TXT).is_empty());
}

#[rstest]
#[case(0, Rcode::NXDOMAIN, 0)]
#[case(edns_flag::DO, Rcode::NOERROR, 1)]
#[case(edns_flag::DO | edns_flag::CO, Rcode::NXDOMAIN, 1)]
fn compact_denial_follows_the_flags(#[case] flags: u16, #[case] rcode: Rcode, #[case] proofs: usize) {
    let reply = isp("compact").ask_with("a.gone.example.net", Rtype::A, Some(flags));
    let proof = "a.gone.example.net. NSEC \\000.a.gone.example.net. RRSIG NSEC NXNAME";
    assert_eq!(lines(&of_type(&reply.authority, Rtype::NSEC)), vec![proof; proofs]);
    assert_eq!((reply.rcode(), reply.opt().unwrap().ttl), (rcode, flags.into()));
}

#[test]
fn a_compact_nsec_answers_a_question_for_itself() {
    assert_eq!(
        of_type(&isp("compact").ask_signed("gone.example.net", Rtype::NSEC).answer, Rtype::NSEC).len(),
        1
    );
}

fn known_names() -> Vec<Name> {
    let labels = "mail www *.wild q.wild x.y.wild *.static old sub a\\000 ip-192-0-2-1.static biz-2001-db8-b000--1.static \
        c.d.wild h0.50.2.static 2001-db8-1--1.k";
    let forward = labels.split(' ').map(|label| format!("{label}.example.net"));
    let reverse = [
        "2001:db8::",
        "2001:db8::27",
        "2001:db8:feff::",
        "2001:db8:c002::",
        "192.0.2.127",
        "2001:db8::99",
        "2001:db8:c005::",
        "192.0.2.99",
    ]
    .map(pointer);
    forward
        .chain(reverse)
        .chain([HOST.into(), "96.96-99.2.0.192.in-addr.arpa".into()])
        .map(|text| name(&text))
        .collect()
}

#[rstest]
fn no_nsec_denies_what_exists(#[values("white-lies", "compact", "wide")] denial: &str) {
    let (node, known) = (RefCell::new(isp(denial)), known_names());
    proptest!(seeded(900), |(edges in prop::collection::vec(edge(), 21))| {
        check_proofs(&mut node.borrow_mut(), denial, &known, &edges)?;
    });
}
