use rstest::rstest;

use super::{HOST, REVERSE, isp, pointer};
use crate::dns::Rtype;
use crate::dns::message::{Rcode, flag};
use crate::testing::{Folder, HEAD, Node, lines, of_type};

/// The data of the answer's records.
fn data(node: &mut Node, name: &str, rtype: Rtype) -> (Rcode, String) {
    let reply = node.ask_signed(name, rtype);
    let data: Vec<_> =
        lines(&reply.answer).iter().map(|line| line.splitn(3, ' ').nth(2).unwrap().to_owned()).collect();
    (reply.rcode(), data.join(", "))
}

#[rstest]
#[case::pool("2001:db8::1", HOST)]
#[case::the_override("2001:db8::25", "mail.example.net.")]
#[case::its_neighbour("2001:db8::24", "20010db8000000000000000000000024.user.example.net.")]
#[case::beside_a_note("2001:db8::26", "20010db8000000000000000000000026.user.example.net.")]
#[case::through_an_alias("2001:db8::27", &format!("{}, {HOST}", pointer("2001:db8::1")))]
#[case::no_final_dash("2001:db8:b000::", "biz-2001-db8-b000--0.static.example.net.")]
#[case::past_the_nested_pool("2001:db8:b400::", "20010db8b40000000000000000000000.user.example.net.")]
#[case::ipv4("192.0.2.127", "ip-192-0-2-127.static.example.net.")]
fn an_override_leaves_its_neighbours_synthesised(#[case] address: &str, #[case] target: &str) {
    assert_eq!(data(&mut isp("white-lies"), &pointer(address), Rtype::PTR), (Rcode::NOERROR, target.into()));
}

#[test]
fn every_partial_reverse_name_exists() {
    let (mut node, full) = (isp("white-lies"), pointer("2001:db8:1234::9"));
    for start in (2..=full.len() - REVERSE.len()).step_by(2) {
        assert_eq!(data(&mut node, &full[start..], Rtype::PTR), (Rcode::NOERROR, String::new()));
    }
}

#[rstest]
#[case::forward(HOST, Rtype::AAAA, Rcode::NOERROR, "2001:db8::1")]
#[case::junk("junk.user.example.net", Rtype::AAAA, Rcode::NXDOMAIN, "")]
#[case::outside_the_pool(
    "00000000000000000000000000000000.user.example.net",
    Rtype::AAAA,
    Rcode::NXDOMAIN,
    ""
)]
#[case::in_a_nested_pool(
    "20010db8b00000000000000000000001.user.example.net",
    Rtype::AAAA,
    Rcode::NXDOMAIN,
    ""
)]
#[case::excluded(&format!("f.f.{REVERSE}"), Rtype::PTR, Rcode::NXDOMAIN, "")]
#[case::too_deep(&format!("0.{}", pointer("2001:db8::1")), Rtype::PTR, Rcode::NXDOMAIN, "")]
#[case::leading_zero("01.2.0.192.in-addr.arpa", Rtype::PTR, Rcode::NXDOMAIN, "")]
#[case::classless("9.0/26.100.51.198.in-addr.arpa", Rtype::PTR, Rcode::NOERROR, "c6336409.user.example.net.")]
#[case::past_classless("64.0/26.100.51.198.in-addr.arpa", Rtype::PTR, Rcode::NXDOMAIN, "")]
#[case::wildcard("a.b.wild.example.net", Rtype::A, Rcode::NOERROR, "192.0.2.80")]
#[case::empty_node_beats_wildcard("y.wild.example.net", Rtype::A, Rcode::NOERROR, "")]
#[case::no_wildcard_below_it("z.y.wild.example.net", Rtype::A, Rcode::NXDOMAIN, "")]
#[case::no_wildcard_below_a_wildcard("z.*.wild.example.net", Rtype::A, Rcode::NXDOMAIN, "")]
#[case::pool_beats_wildcard("ip-192-0-2-1.static.example.net", Rtype::TXT, Rcode::NOERROR, "")]
#[case::no_wildcard_below_a_pool_name("x.ip-192-0-2-1.static.example.net", Rtype::TXT, Rcode::NXDOMAIN, "")]
#[case::wildcard_beside_pool("ip-192-0-2-200.static.example.net", Rtype::TXT, Rcode::NOERROR, "\"spare\"")]
#[case::dname_into_a_pool(
    "ip-192-0-2-1.old.example.net",
    Rtype::A,
    Rcode::NOERROR,
    "static.example.net., ip-192-0-2-1.static.example.net., 192.0.2.1"
)]
#[case::cname_question_under_a_dname(
    "x.old.example.net",
    Rtype::CNAME,
    Rcode::NOERROR,
    "static.example.net., x.static.example.net."
)]
fn static_and_synthesised_names_merge(
    #[case] name: &str,
    #[case] rtype: Rtype,
    #[case] rcode: Rcode,
    #[case] answer: &str,
) {
    assert_eq!(data(&mut isp("white-lies"), name, rtype), (rcode, answer.into()));
}

#[rstest]
#[case::self_loop("a CNAME a", "a", Rcode::NOERROR, 1)]
#[case::longer_loop("a CNAME b\nb CNAME c\nc CNAME b", "a", Rcode::NOERROR, 3)]
#[case::wildcard_loop("* CNAME x", "a", Rcode::NOERROR, 2)]
#[case::dangling("a CNAME gone", "a", Rcode::NXDOMAIN, 1)]
#[case::leaving("a CNAME elsewhere.", "a", Rcode::NOERROR, 1)]
#[case::dname_loop("a DNAME b\nb DNAME a", "x.a", Rcode::NOERROR, 4)]
#[case::dname_to_itself("a DNAME a", "x.a", Rcode::NOERROR, 2)]
#[case::one_dname_twice("a DNAME @\nx A 192.0.2.1", "x.a.a", Rcode::NOERROR, 4)]
#[case::growing("a DNAME b.a", "x.a", Rcode::NOERROR, 17)]
#[case::overflowing(&format!("a DNAME {}.a", "b".repeat(63)), "x.a", Rcode::YXDOMAIN, 4)]
#[case::sixteen_links("$GENERATE 1-16 $ CNAME ${1}\n17 A 192.0.2.1", "1", Rcode::NOERROR, 17)]
#[case::seventeen_links("$GENERATE 1-17 $ CNAME ${1}\n18 A 192.0.2.1", "1", Rcode::NOERROR, 16)]
#[case::empty_wildcard("a.* TXT x", "b", Rcode::NOERROR, 0)]
fn chains_end(#[case] zone: &str, #[case] name: &str, #[case] rcode: Rcode, #[case] records: usize) {
    let reply = Node::with_records(zone).ask_signed(&format!("{name}.example.net"), Rtype::A);
    assert_eq!((reply.rcode(), lines(&reply.answer).len()), (rcode, records), "{:?}", lines(&reply.answer));
}

#[rstest]
fn a_referral_has_glue_and_signs_only_its_proof(#[values("sub", "ns.sub", "a.b.sub")] name: &str) {
    let reply = isp("white-lies").ask_signed(&format!("{name}.example.net"), Rtype::A);
    assert_eq!((reply.flags & flag::AA, reply.answer.len()), (0, 0));
    let proof = "sub.example.net. NSEC sub\\000.example.net. NS RRSIG NSEC";
    assert_eq!(lines(&reply.authority), ["sub.example.net. NS ns.sub.example.net.", proof]);
    assert_eq!(lines(&reply.additional), ["ns.sub.example.net. A 192.0.2.53"]);
    assert_eq!(
        [&reply.authority, &reply.additional].map(|section| of_type(section, Rtype::RRSIG).len()),
        [1, 0]
    );
}

#[test]
fn a_delegation_hides_the_pool_below_it() {
    let reply = isp("white-lies").ask_signed(&pointer("2001:db8:c001::1"), Rtype::PTR);
    let cut = format!("1.0.0.c.{REVERSE}");
    assert_eq!(lines(&reply.authority), [format!("{cut} NS ns.example."), format!("{cut} DS 1 13 9 ABCD")]);
}

#[test]
fn a_ds_question_at_an_apex_goes_to_the_parent() {
    let config = "[[zone]]\nname = 'a'\nfile = 'z'\n[[zone]]\nname = 'b.a'\nfile = 'bare.zone'";
    let mut node =
        Folder::new(config, &[("z", &format!("{HEAD}b NS ns.example.\nb DS 1 13 9 ab"))]).with_keys().serve();
    assert_eq!(lines(&node.ask_signed("b.a", Rtype::DS).answer), ["b.a. DS 1 13 9 AB"]);
    assert!(node.ask_signed("b.a", Rtype::SOA).flags & flag::AA != 0);
}

#[test]
fn a_mail_exchanger_brings_its_signed_addresses() {
    let reply = isp("white-lies").ask_signed("example.net", Rtype::MX);
    assert_eq!(
        lines(&reply.additional),
        ["mail.example.net. A 192.0.2.25", "mail.example.net. AAAA 2001:db8::25"]
    );
    assert_eq!(of_type(&reply.additional, Rtype::RRSIG).len(), 2);
}
