use std::cell::RefCell;

use proptest::prelude::*;
use rstest::rstest;

use super::{HOST, REVERSE, isp, pointer};
use crate::dns::message::{Rcode, Record, edns_flag};
use crate::dns::{Name, NameRef, Rtype, read_type_bitmap};
use crate::testing::{Node, lines, name, of_type, seeded};

fn nsecs(node: &mut Node, qname: &str, rtype: Rtype) -> Vec<String> {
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
    #[values("white-lies", "compact")] denial: &str,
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

fn fill(mut name: Name, octet: u8) -> Name {
    while name.prepend(&vec![octet; name.view().room()]).is_some() {}
    name
}

fn known_names() -> Vec<Name> {
    let labels = "mail www *.wild q.wild x.y.wild *.static old sub a\\000 ip-192-0-2-1.static biz-2001-db8-b000--1.static";
    let forward = labels.split(' ').map(|label| format!("{label}.example.net"));
    let reverse =
        ["2001:db8::", "2001:db8::27", "2001:db8:feff::", "2001:db8:c002::", "192.0.2.127"].map(pointer);
    forward.chain(reverse).chain([HOST.into()]).map(|text| name(&text)).collect()
}

/// Names just beside and below an ancestor of a name that exists.
fn edge_name() -> impl Strategy<Value = Name> {
    let octet = prop::sample::select(b"\0\x01)*+0@[af\xfe\xff".to_vec());
    let edits = prop::collection::vec((0..6u8, octet), 0..4);
    (prop::sample::select(known_names()), any::<prop::sample::Index>(), any::<bool>(), edits).prop_map(
        |(known, up, climb, edits)| {
            let steps = if climb { up.index(known.view().labels().count() - 1) } else { 0 };
            edits.into_iter().fold(
                known.view().ancestors().nth(steps).unwrap().to_name(),
                |name, (edit, octet)| {
                    let (label, parent) = name.view().split().unwrap();
                    let edited = match edit {
                        0 => name.view().child(&[octet]),
                        1 => parent.child(&[label, &[octet]].concat()),
                        2 => parent.child(&[&label[..label.len() - 1], &[octet]].concat()),
                        3 => parent.child(&[label, &vec![octet; parent.room() - label.len()]].concat()),
                        4 => parent.child(&[label, b"\0"].concat()),
                        _ => Some(fill(name, octet)),
                    };
                    edited.unwrap_or(name)
                },
            )
        },
    )
}

/// A name's types as plain questions to the zone show them; `None` if the zone has no such name of its own.
fn observed_types(node: &mut Node, name: NameRef<'_>) -> Option<Vec<Rtype>> {
    use Rtype as T;
    let (text, mut types) = (name.to_string(), Vec::new());
    let probe = node.ask(&text, T::CNAME);
    let owns =
        |section: &[Record], rtype| of_type(section, rtype).first().map(|record| record.owner.view() == name);
    match (owns(&probe.authority, T::NS), owns(&probe.answer, T::DNAME)) {
        (Some(true), _) => return Some([T::NS, T::DS][..1 + node.ask(&text, T::DS).answer.len()].to_vec()),
        (Some(false), _) | (_, Some(false)) => return None,
        _ if probe.rcode() != Rcode::NOERROR => return None,
        _ => {}
    }
    for rtype in [T::A, T::NS, T::CNAME, T::SOA, T::PTR, T::MX, T::TXT, T::AAAA, T::DNAME, T::DNSKEY] {
        types.extend((owns(&node.ask(&text, rtype).answer, rtype) == Some(true)).then_some(rtype));
    }
    Some(types)
}

#[rstest]
fn no_nsec_denies_what_exists(#[values("white-lies", "compact")] denial: &str) {
    let node = RefCell::new(isp(denial));
    proptest!(seeded(600), |(asked in edge_name(), others in prop::collection::vec(edge_name(), 20))| {
        let node = &mut *node.borrow_mut();
        prop_assume!(node.site.zone_for(asked.view(), Rtype::A).is_some());
        let apex = node.site.zone_for(asked.view(), Rtype::A).unwrap().config.apex;
        let reply = node.ask_signed(&asked.to_string(), Rtype::HINFO);
        let proofs = of_type(&reply.authority, Rtype::NSEC);
        let needs_no_proof = reply.rcode() == Rcode::YXDOMAIN || !of_type(&reply.authority, Rtype::DS).is_empty();
        prop_assert_eq!(proofs.is_empty(), needs_no_proof);
        for Record { owner, data, .. } in proofs {
            let next = Name::from_wire(&data).unwrap();
            let mut listed = read_type_bitmap(&data[next.wire().len()..]).unwrap();
            listed.retain(|rtype| ![Rtype::RRSIG, Rtype::NSEC].contains(rtype));
            let if_missing = if denial == "compact" { vec![Rtype::NXNAME] } else { vec![] };
            prop_assert_eq!(listed, observed_types(node, owner.view()).unwrap_or(if_missing), "at {}", owner);
            let below = [b"\0", b"0", b"f", b"*", b"\xff"].into_iter().filter_map(|label| owner.view().child(label));
            let witnesses: Vec<_> = known_names().into_iter().chain(others.clone()).chain(below).chain([asked, next]).collect();
            for witness in witnesses.iter().flat_map(|name| name.view().ancestors()) {
                let is_covered = owner.view() < witness && (witness < next.view() || next == apex);
                if is_covered && witness.is_within(apex.view()) {
                    prop_assert_eq!(observed_types(node, witness), None, "{} to {} covers {}", owner, next, witness);
                }
            }
        }
    });
}
