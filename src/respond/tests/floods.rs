use std::time::Duration;

use rstest::rstest;

use crate::dns::Rtype;
use crate::dns::message::{Message, Rcode, edns_flag, flag};
use crate::respond::{Disposition, Request, Transport};
use crate::testing::{Folder, Node, at, query};

fn node(rate_limit: &str) -> Node {
    let config =
        "[[zone]]\nname = 'e'\nfile = 'bare.zone'\n[[pool]]\nprefix = '10.0.0.0/8'\nname = '{hex}.e'\n";
    Folder::new(&format!("{config}{rate_limit}"), &[]).with_keys().serve()
}

fn with_cookie(mut wire: Vec<u8>, cookie: &[u8]) -> Vec<u8> {
    *wire.last_mut().unwrap() = cookie.len() as u8 + 4;
    [&wire, &[0, 10, 0, cookie.len() as u8][..], cookie].concat()
}

fn new_name(n: u32) -> Vec<u8> {
    query(&format!("0a{n:06x}.e"), Rtype::A, Some(edns_flag::DO))
}

fn send(
    node: &mut Node,
    wire: &[u8],
    peer: &str,
    transport: Transport,
    is_overloaded: bool,
) -> (Disposition, Option<Message>) {
    let (request, mut out) = (
        Request { peer: peer.parse().unwrap(), is_overloaded, ..Request::local(wire, transport, node.now) },
        Vec::new(),
    );
    let report = node.responder.respond(&node.site, request, &mut out);
    assert!(report.disposition == Disposition::Answered || report.signatures.made == 0);
    (report.disposition, Message::parse(&out))
}

fn disposition(node: &mut Node, wire: &[u8], peer: &str) -> Disposition {
    send(node, wire, peer, Transport::Udp, false).0
}

fn cookie_for(node: &mut Node, peer: &str) -> Vec<u8> {
    let (_, reply) = send(node, &with_cookie(new_name(0), &[7; 8]), peer, Transport::Tcp, false);
    reply.unwrap().opt().unwrap().data[4..].to_vec()
}

#[rstest]
#[case("slip = 0", [10, 0, 90])]
#[case("slip = 1", [10, 90, 0])]
#[case("", [10, 45, 45])]
#[case("exempt = ['192.0.2.0/25', '::/0']", [100, 0, 0])]
fn different_names_from_one_network_count_together(#[case] setting: &str, #[case] counts: [usize; 3]) {
    let mut node = node(&format!("[rate_limit]\nper_second = 10\n{setting}"));
    let missing = |n| query(&format!("x{n}.e"), Rtype::A, Some(edns_flag::DO));
    let wire = |n: u32| if n.is_multiple_of(2) { new_name(n) } else { missing(n) };
    let dispositions: Vec<_> =
        (0..100).map(|n| disposition(&mut node, &wire(n), &format!("192.0.2.{n}"))).collect();
    assert_eq!(
        [Disposition::Answered, Disposition::Slipped, Disposition::Dropped]
            .map(|one| dispositions.iter().filter(|f| **f == one).count()),
        counts
    );
}

#[rstest]
#[case("192.0.2.1", "192.0.2.255", "192.0.3.0")]
#[case("2001:db8::", "2001:db8:0:ff::1", "2001:db8:0:100::")]
fn a_limited_network_holds_up_nobody_else(
    #[case] flooder: &str,
    #[case] neighbour: &str,
    #[case] stranger: &str,
) {
    let mut node = node("[rate_limit]\nper_second = 1\nslip = 0");
    let cookie = cookie_for(&mut node, neighbour);
    assert_eq!(
        [flooder, neighbour, stranger].map(|peer| disposition(&mut node, &new_name(1), peer)),
        [Disposition::Answered, Disposition::Dropped, Disposition::Answered]
    );
    assert_eq!(disposition(&mut node, &with_cookie(new_name(2), &cookie), flooder), Disposition::Dropped);
    assert_eq!(disposition(&mut node, &with_cookie(new_name(2), &cookie), neighbour), Disposition::Answered);
    assert_eq!(send(&mut node, &new_name(3), flooder, Transport::Tcp, false).0, Disposition::Answered);
    assert_eq!(disposition(&mut node, &query("e", Rtype::DNSKEY, None), flooder), Disposition::Answered);
}

#[test]
fn a_steady_flood_gets_the_configured_rate_however_many_others_ask() {
    let (mut node, wire) = (node("[rate_limit]\nper_second = 100"), query("0a000001.e", Rtype::A, None));
    let answered = (0..100_000u32).filter(|step| {
        node.now = at(0) + Duration::from_micros(u64::from(*step) * 100);
        assert_eq!(
            disposition(&mut node, &wire, &std::net::Ipv4Addr::from(step << 8).to_string()),
            Disposition::Answered
        );
        disposition(&mut node, &wire, "192.0.2.1") == Disposition::Answered
    });
    // A second's allowance at the start, and then ten seconds' worth.
    assert_eq!(answered.count(), 1099);
}

#[test]
fn overload_sheds_only_fresh_signatures_for_unproven_clients() {
    let (mut node, peer) = (node(""), "192.0.2.1");
    let cookie = cookie_for(&mut node, peer);
    let mut overloaded = |wire: Vec<u8>, transport| {
        let (disposition, reply) = send(&mut node, &wire, peer, transport, true);
        (disposition, reply.map(|reply| (reply.flags & flag::TC != 0, reply.answer.len())).unwrap())
    };
    assert_eq!(overloaded(new_name(1), Transport::Udp), (Disposition::Shed, (true, 0)));
    assert_eq!(
        overloaded(with_cookie(new_name(1), &[7; 24]), Transport::Udp),
        (Disposition::Shed, (true, 0))
    );
    assert_eq!(
        overloaded(query("0a000001.e", Rtype::A, None), Transport::Udp),
        (Disposition::Answered, (false, 1))
    );
    for (wire, transport) in [
        (new_name(0), Transport::Udp),
        (new_name(2), Transport::Tcp),
        (with_cookie(new_name(3), &cookie), Transport::Udp),
    ] {
        assert_eq!(overloaded(wire, transport), (Disposition::Answered, (false, 2)));
    }
}

#[rstest]
#[case(7, true, Rcode::FORMERR)]
#[case(15, true, Rcode::FORMERR)]
#[case(41, true, Rcode::FORMERR)]
#[case(40, true, Rcode::NOERROR)]
#[case(8, false, Rcode::NOERROR)]
#[case(24, false, Rcode::BADCOOKIE)]
fn odd_cookies_follow_rfc_7873(#[case] len: usize, #[case] has_question: bool, #[case] rcode: Rcode) {
    let mut wire = with_cookie(query("e", Rtype::SOA, Some(0)), &vec![1; len]);
    if !has_question {
        wire[5] = 0;
        wire.drain(12..19);
    }
    assert_eq!(send(&mut node(""), &wire, "::1", Transport::Udp, false).1.unwrap().rcode(), rcode);
}
