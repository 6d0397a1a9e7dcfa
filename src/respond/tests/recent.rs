//! Answers that are given again within a second, without a lookup.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rstest::rstest;

use super::{HOST, REVERSE, isp};
use crate::dns::message::{Message, Rcode, edns_flag};
use crate::dns::{Rtype, Time};
use crate::keys::algorithm::Algorithm;
use crate::keys::timing::{Event, Timing};
use crate::respond::{Disposition, Report, Request, Responder, Transport};
use crate::site::Site;
use crate::synth::token::{Secret, Token};
use crate::testing::{Folder, HEAD, Node, START, at, lines, of_type, pointer, query};

/// A responder that reuses answers, as a server's do.
struct Worker {
    site: Arc<Site>,
    responder: Responder,
}

impl Worker {
    fn new(node: Node) -> Self {
        Self { site: node.site.into(), responder: Responder::new(1 << 20) }
    }

    fn send(&mut self, request: Request<'_>) -> (Vec<u8>, Report) {
        let mut out = Vec::new();
        self.responder.reuse_answers_of(&self.site);
        let report = self.responder.respond(&self.site, request, &mut out);
        (out, report)
    }

    /// Asks until the answer would be a reused one.
    fn ask(&mut self, name: &str, rtype: Rtype, now: Time) -> Message {
        let wire = query(name, rtype, Some(edns_flag::DO));
        let [first, .., last] = [0; 3].map(|_| self.send(Request::local(&wire, Transport::Udp, now)).0);
        assert_eq!(first, last);
        Message::parse(&last).unwrap()
    }

    fn answers_kept(&self) -> usize {
        self.responder.state.recent.len()
    }
}

fn zone(records: &str, tables: &str) -> Folder {
    let config = format!("[[zone]]\nname = 'e'\nfile = 'z'\n{tables}");
    Folder::new(&config, &[("z", &format!("{HEAD}{records}")), ("secret", "a secret")]).with_keys()
}

#[rstest]
fn a_reused_answer_is_the_one_that_a_lookup_gives(#[values("white-lies", "compact", "wide")] denial: &str) {
    let (mut worker, mut random) = (Worker::new(isp(denial)), fastrand::Rng::with_seed(26));
    // Answers are cached only for one allocation of the site, so each answer from a clone is looked up.
    let twin = Site::clone(&worker.site);
    let forward = ["", "www.", "WWW.", "x.user.", "a.wild.", "a.sub.", "ip-192-0-2-1.old."];
    let mut names = forward.map(|labels| format!("{labels}example.net")).to_vec();
    names.extend([
        HOST.into(),
        pointer("2001:db8::1"),
        pointer("2001:db8::1").to_uppercase(),
        format!("x.{REVERSE}"),
    ]);
    let mut now = at(0);
    for round in 0..6000u16 {
        let rtype = random.choice([Rtype::A, Rtype::PTR, Rtype::MX, Rtype::DS, Rtype::NSEC]).unwrap();
        let flags = [None, Some(0), Some(edns_flag::DO), Some(edns_flag::DO | edns_flag::CO)];
        let flags = random.choice(flags).unwrap();
        let mut wire = query(random.choice(&names).unwrap(), rtype, flags);
        wire[..2].copy_from_slice(&round.to_be_bytes());
        if flags.is_some() && random.bool() {
            let size_at = wire.len() - 8;
            wire[size_at..][..2].copy_from_slice(&512u16.to_be_bytes());
        }
        now = now + Duration::from_micros(random.u64(..800));
        let request = Request::local(&wire, random.choice([Transport::Udp, Transport::Tcp]).unwrap(), now);
        let mut expected = Vec::new();
        let looked_up = worker.responder.respond(&twin, request, &mut expected);
        let (response, report) = worker.send(request);
        assert_eq!(response, expected, "round {round}");
        let facts = |report: Report| {
            (
                report.disposition,
                report.rcode,
                report.origin,
                report.signatures.made + report.signatures.reused,
            )
        };
        assert_eq!(facts(report), facts(looked_up));
    }
    assert!(worker.answers_kept() > 100);
}

#[test]
fn a_new_site_is_served_at_once() {
    let folder = zone("a TXT old", "");
    let mut worker = Worker::new(folder.serve());
    for text in ["new", "newer"] {
        assert_eq!(worker.ask("a.e", Rtype::TXT, at(0)).answer.len(), 2);
        folder.write("z", format!("{HEAD}a TXT {text}"));
        worker.site = folder.serve().site.into();
        let answer = of_type(&worker.ask("a.e", Rtype::TXT, at(0)).answer, Rtype::TXT);
        assert!(lines(&answer)[0].ends_with(&format!("\"{text}\"")));
    }
}

#[test]
fn a_key_is_published_in_its_own_second() {
    let folder = zone("", "");
    let timing = Timing::default().with(Event::Publish, at(1)).with(Event::Activate, at(9000));
    folder.add_key("e", Algorithm::EcdsaP256, false, timing);
    let mut worker = Worker::new(folder.serve());
    let times = [at(1) - Duration::from_micros(1), at(1), at(0)];
    let keys = times.map(|now| of_type(&worker.ask("e", Rtype::DNSKEY, now).answer, Rtype::DNSKEY).len());
    assert_eq!(keys, [1, 2, 1]);
}

#[test]
fn a_token_expires_in_the_middle_of_a_second() {
    let mut worker = Worker::new(zone("", "[[token]]\ndomain = 't.e'\nsecret_files = ['secret']").serve());
    let token = Token::from_parts(Ipv4Addr::new(192, 0, 2, 7), START as i64 * 1000 + 500, [0, 1]);
    let name = format!("{}.t.e", token.mint(&Secret::new("a secret").unwrap()));
    let rcodes =
        [499, 501].map(|millis| worker.ask(&name, Rtype::A, at(0) + Duration::from_millis(millis)).rcode());
    assert_eq!(rcodes, [Rcode::NOERROR, Rcode::NXDOMAIN]);
}

#[test]
fn a_reused_answer_counts_against_the_rate_limit() {
    let mut worker = Worker::new(zone("a TXT x", "[rate_limit]\nper_second = 10\nslip = 0").serve());
    let wire = query("a.e", Rtype::TXT, Some(edns_flag::DO));
    let request = Request { peer: [192, 0, 2, 1].into(), ..Request::local(&wire, Transport::Udp, at(0)) };
    assert_eq!((0..100).filter(|_| worker.send(request).1.disposition == Disposition::Answered).count(), 10);
}

#[test]
fn an_answer_that_overload_left_short_is_not_reused() {
    let folder = zone("@ MX 1 a\na A 192.0.2.1", "");
    let mut worker = Worker::new(folder.serve());
    worker.ask("e", Rtype::MX, at(0));
    // The MX record's signature is now in the cache, and the new address needs a fresh one.
    folder.write("z", format!("{HEAD}@ MX 1 a\na A 192.0.2.2"));
    worker.site = folder.serve().site.into();
    let wire = query("e", Rtype::MX, Some(edns_flag::DO));
    let addresses = [true, false].map(|is_overloaded| {
        let (response, _) =
            worker.send(Request { is_overloaded, ..Request::local(&wire, Transport::Udp, at(0)) });
        let message = Message::parse(&response).unwrap();
        (message.answer.len(), of_type(&message.additional, Rtype::A).len())
    });
    assert_eq!(addresses, [(2, 0), (2, 1)]);
}

#[test]
fn a_flood_of_names_takes_bounded_memory_and_no_allocation() {
    let (mut worker, mut out) = (Worker::new(zone("", "").serve()), Vec::with_capacity(2048));
    let wires: Vec<_> = (0..10_000).map(|n| query(&format!("x{n}.e"), Rtype::A, None)).collect();
    worker.send(Request::local(&wires[0], Transport::Udp, at(0)));
    let counted = allocation_counter::measure(|| {
        for wire in &wires {
            worker.responder.respond(&worker.site, Request::local(wire, Transport::Udp, at(0)), &mut out);
        }
    });
    assert_eq!((counted.count_total, worker.answers_kept()), (0, 3500));
}
