use std::cell::RefCell;

use proptest::prelude::*;
use rstest::rstest;

use super::{HOST, isp};
use crate::dns::Rtype;
use crate::dns::message::{Message, Rcode, edns_flag, flag};
use crate::respond::Transport;
use crate::testing::{Node, lines, query, seeded};

/// A question for the SOA of example.net: its type is at 25, and its OPT record at 29.
fn edited(edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut wire = query("example.net", Rtype::SOA, Some(0));
    edit(&mut wire);
    wire
}

fn with_option(wire: &mut Vec<u8>, option: &[u8]) {
    wire[39] = option.len() as u8;
    wire.extend_from_slice(option);
}

fn over_udp(node: &mut Node, wire: &[u8]) -> Message {
    Message::parse(&node.exchange(wire, Transport::Udp).0).unwrap()
}

#[rstest]
#[case::unknown_type(edited(|w| w[25] = 4), Rcode::NOERROR, &[])]
#[case::unknown_option(edited(|w| with_option(w, &[0, 100, 0, 0])), Rcode::NOERROR, &[])]
#[case::edns_version(edited(|w| w[35] = 1), Rcode::BADVERS, &[])]
#[case::opcode(edited(|w| w[2] = 15 << 3), Rcode::NOTIMP, &[0, 15, 0, 2, 0, 21])]
#[case::update(edited(|w| w[2] = 5 << 3), Rcode::REFUSED, &[0, 15, 0, 2, 0, 18])]
#[case::transfer(edited(|w| w[26] = 252), Rcode::REFUSED, &[0, 15, 0, 2, 0, 18])]
#[case::other_class(edited(|w| w[28] = 3), Rcode::REFUSED, &[0, 15, 0, 2, 0, 21])]
#[case::other_zone(edited(|w| w[13] = b'x'), Rcode::REFUSED, &[0, 15, 0, 2, 0, 20])]
#[case::nxname(edited(|w| w[26] = 128), Rcode::FORMERR, &[0, 15, 0, 2, 0, 30])]
#[case::short_option(edited(|w| with_option(w, &[0, 100, 0, 9])), Rcode::FORMERR, &[])]
#[case::trailing_octets(edited(|w| w.push(0)), Rcode::FORMERR, &[])]
#[case::two_opts(edited(|w| { w[11] = 2; w.extend_from_within(29..) }), Rcode::FORMERR, &[])]
#[case::no_question(edited(|w| { w[5] = 0; w.drain(12..29); }), Rcode::FORMERR, &[])]
fn an_odd_query_gets_its_code_and_reason(
    #[case] wire: Vec<u8>,
    #[case] rcode: Rcode,
    #[case] options: &[u8],
) {
    let reply = over_udp(&mut Node::with_records(""), &wire);
    assert_eq!(
        (reply.rcode(), &reply.opt().unwrap().data[..], reply.answer.len() <= 1),
        (rcode, options, true)
    );
}

#[test]
fn only_known_flags_are_echoed() {
    let reply = over_udp(
        &mut Node::with_records(""),
        &edited(|w| (w[2], w[3], w[36], w[37]) = (1, 0x70, 0xbf, 0xff)),
    );
    assert_eq!((reply.flags, reply.opt().unwrap().ttl), (flag::QR | flag::AA | flag::RD | flag::CD, 0x8000));
}

#[test]
fn nsid_is_given_on_request() {
    let mut node = Node::with_records("");
    node.site.nsid = b"ams1".to_vec();
    assert_eq!(
        over_udp(&mut node, &edited(|w| with_option(w, &[0, 3, 0, 0]))).opt().unwrap().data,
        b"\0\x03\0\x04ams1"
    );
}

#[rstest]
#[case::answer("$GENERATE 1-9 t TXT ${0,200}", Rtype::TXT, true)]
#[case::glue_inside_the_child("t NS ns.t\n$GENERATE 1-99 ns.t AAAA ::$", Rtype::A, true)]
#[case::sibling_glue("t NS ns.u\nu NS ns.u\n$GENERATE 1-99 ns.u AAAA ::$", Rtype::A, false)]
#[case::optional_addresses("t MX 1 m\n$GENERATE 1-99 m AAAA ::$", Rtype::MX, false)]
fn only_missing_required_data_sets_tc(#[case] zone: &str, #[case] rtype: Rtype, #[case] is_truncated: bool) {
    let (mut node, mut wire) = (Node::with_records(zone), query("t.example.net", rtype, Some(edns_flag::DO)));
    wire[34] = 16;
    let reply = over_udp(&mut node, &wire);
    assert_eq!((reply.flags & flag::TC != 0, lines(&reply.additional).len()), (is_truncated, 0));
    assert!(node.exchange(&wire, Transport::Tcp).0.len() > 1232);
}

#[rstest]
#[case("mail", Rtype::ANY, &[Rtype::A, Rtype::RRSIG])]
#[case("www", Rtype::ANY, &[Rtype::CNAME, Rtype::RRSIG])]
#[case("mail", Rtype::RRSIG, &[Rtype::RRSIG])]
#[case("www", Rtype::NSEC, &[Rtype::NSEC, Rtype::RRSIG])]
#[case("user", Rtype::NSEC, &[Rtype::NSEC, Rtype::RRSIG])]
fn a_meta_question_gets_one_rrset(#[case] label: &str, #[case] qtype: Rtype, #[case] types: &[Rtype]) {
    let reply = isp("white-lies").ask_signed(&format!("{label}.example.net"), qtype);
    assert_eq!(reply.answer.iter().map(|record| record.rtype).collect::<Vec<_>>(), types);
}

#[test]
fn names_are_compressed() {
    let wire = query("example.net", Rtype::MX, None);
    // The MX with `Mail` and a pointer, the A with `mail` and a pointer, and the AAAA.
    assert_eq!(isp("compact").exchange(&wire, Transport::Udp).0.len(), wire.len() + 21 + 21 + 28);
}

#[test]
fn no_packet_causes_a_panic_or_a_broken_response() {
    let node = RefCell::new(isp("white-lies"));
    let names = prop::sample::select(vec![HOST, "x.old.example.net", "a.sub.example.net", "example.net"]);
    let edits = prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![0..4u8, any::<u8>()]), 0..5);
    proptest!(seeded(8192), |(name in names, qtype in 0..260u16, edits in edits, keep in 0..400usize, tail: Vec<u8>)| {
        let mut wire = query(name, Rtype::from_int(qtype), Some(edns_flag::DO));
        for (index, octet) in edits {
            *index.get_mut(&mut wire) = octet;
        }
        if keep < wire.len() {
            wire.splice(keep.., tail);
        }
        let Node { site, responder, now } = &mut *node.borrow_mut();
        crate::testing::fuzz::packet(site, responder, &wire, *now);
    });
}
