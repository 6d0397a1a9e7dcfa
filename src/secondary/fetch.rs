//! Asks a primary for a zone's serial or its records. These calls block.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use domain::base::{MessageBuilder, Serial, Ttl};
use domain::rdata::Soa;
use domain::rdata::tsig::Time48;
use domain::tsig::{ClientSequence, Key, ValidationError};

use crate::client::{self, Route, Stream};
use crate::dns::message::{Message, Rcode, Record, flag};
use crate::dns::rrset::SoaNumbers;
use crate::dns::{Rtype, Time};
use crate::guard::tsig::{BADTIME, Skew, Tsig};
use crate::site::Zone;
use crate::zone::store::Store;
use crate::zone::transfer::{Kind, Records, Transfer, Version};

const POLL_PATIENCE: Duration = Duration::from_secs(2);
/// For each message of a transfer, and for all of them together.
const MESSAGE_PATIENCE: Duration = Duration::from_secs(20);
const TRANSFER_PATIENCE: Duration = Duration::from_secs(1800);

/// Checks the replies to one query.
struct Verifier(Option<ClientSequence<Arc<Key>>>);

fn tsig_now() -> Time48 {
    Time48::from_u64(Time::now().secs())
}

fn text(cause: impl ToString) -> String {
    cause.to_string()
}

fn route(zone: &Zone, primary: SocketAddr) -> Route {
    let mut sources = zone.config.upstream().into_iter().flat_map(|upstream| &upstream.sources);
    Route { from: sources.find(|source| source.is_ipv4() == primary.is_ipv4()).copied(), to: primary }
}

fn query(zone: &Zone, qtype: Rtype) -> Result<(Vec<u8>, Verifier), String> {
    let apex = domain::base::Name::from_octets(zone.config.apex.wire()).map_err(text)?;
    let mut message = MessageBuilder::new_vec().question();
    message.header_mut().set_id(client::random_id().map_err(text)?);
    message.push((&apex, qtype)).map_err(text)?;
    let mut message = message.authority();
    if qtype == Rtype::IXFR {
        let (serial, none) = (Serial(zone.store.soa_numbers.serial), Ttl::ZERO);
        message.push((&apex, 0, Soa::new(&apex, &apex, serial, none, none, none, none))).map_err(text)?;
    }
    let mut message = message.additional();
    let sequence = zone
        .tsig
        .as_ref()
        .map(|key| ClientSequence::request(key.client.clone(), &mut message, tsig_now()))
        .transpose();
    Ok((message.finish(), Verifier(sequence.map_err(text)?)))
}

impl Verifier {
    fn open(&mut self, wire: Vec<u8>) -> Result<Message, String> {
        let message = Message::parse_leniently(&wire).ok_or("the reply is malformed")?;
        let verified = match &mut self.0 {
            Some(sequence) => {
                sequence.answer(&mut domain::base::Message::from_octets(wire).map_err(text)?, tsig_now())
            }
            None => Ok(()),
        };
        let explain = |cause| match Tsig::of(&message) {
            // `domain` takes every BADTIME reply for a wrong signature.
            Some(tsig) if tsig.error == BADTIME || matches!(cause, ValidationError::BadTime) => {
                format!("TSIG: BADTIME, {}", Skew::new(tsig.senders_time(), Time::now()))
            }
            _ => format!("TSIG: {cause}"),
        };
        match (message.rcode(), verified.map_err(explain)) {
            (Rcode::NOERROR, verified) => verified.map(|()| message),
            (rcode, Ok(())) => Err(format!("the reply is {rcode}")),
            (rcode, Err(cause)) => Err(format!("the reply is {rcode} ({cause})")),
        }
    }
}

pub fn serial(zone: &Zone, primary: SocketAddr) -> Result<u32, String> {
    let ((query, mut verifier), route) = (query(zone, Rtype::SOA)?, route(zone, primary));
    // Some primaries are open to their secondaries on TCP only.
    let reply = client::exchange(route, &query, POLL_PATIENCE)
        .or_else(|_| Stream::ask(route, &query, POLL_PATIENCE)?.receive());
    let reply = reply.map_err(text)?;
    if Message::parse(&reply).is_some_and(|reply| reply.rcode() == Rcode::REFUSED) {
        return serial_by_transfer(zone, route)
            .map_err(|cause| format!("it refuses the SOA question, and for a transfer {cause}"));
    }
    let reply = verifier.open(reply)?;
    let is_authoritative = reply.flags & flag::AA != 0;
    serial_in(zone, &reply).filter(|_| is_authoritative).ok_or("it is not authoritative for the zone".into())
}

fn serial_in(zone: &Zone, reply: &Message) -> Option<u32> {
    let soa =
        reply.answer.iter().find(|record| (record.owner, record.rtype) == (zone.config.apex, Rtype::SOA))?;
    Some(SoaNumbers::read(&soa.data)?.serial)
}

/// For a primary that allows only transfers. One starts with the SOA, and an IXFR of a zone that has not
/// changed is nothing more.
fn serial_by_transfer(zone: &Zone, route: Route) -> Result<u32, String> {
    let start = |qtype| {
        let (query, mut verifier) = query(zone, qtype)?;
        let reply = Stream::ask(route, &query, MESSAGE_PATIENCE).and_then(|mut stream| stream.receive());
        serial_in(zone, &verifier.open(reply.map_err(text)?)?).ok_or("the reply has no SOA record".into())
    };
    zone.serial().and_then(|_| start(Rtype::IXFR).ok()).map_or_else(|| start(Rtype::AXFR), Ok)
}

struct Incoming<'q> {
    stream: Stream<'q>,
    verifier: Verifier,
    waiting: std::vec::IntoIter<Record>,
    /// Octets so far, with names uncompressed.
    size: u64,
    max_mib: u32,
    deadline: Instant,
}

impl Records for Incoming<'_> {
    fn next(&mut self) -> Result<Record, String> {
        loop {
            if let Some(record) = self.waiting.next() {
                self.size += (record.owner.wire().len() + 10 + record.data.len()) as u64;
                let fits = self.size <= u64::from(self.max_mib) << 20;
                return if fits {
                    Ok(record)
                } else {
                    Err(format!("it is larger than max_transfer_mib, {}", self.max_mib))
                };
            }
            if Instant::now() > self.deadline {
                return Err(format!("it took longer than {}", humantime::format_duration(TRANSFER_PATIENCE)));
            }
            self.waiting = self.verifier.open(self.stream.receive().map_err(text)?)?.answer.into_iter();
        }
    }

    fn finish(&mut self) -> Result<(), String> {
        if self.waiting.len() > 0 {
            return Err("records follow its closing SOA".into());
        }
        self.verifier.0.take().map_or(Ok(()), ClientSequence::done).map_err(|cause| format!("TSIG: {cause}"))
    }
}

/// A zone that is newer than `current`, or the reason why not.
pub fn transfer(
    zone: &Zone,
    primary: SocketAddr,
    asked: Kind,
    current: Option<&Store>,
) -> Result<Version, String> {
    let (query, verifier) = query(zone, if asked == Kind::Full { Rtype::AXFR } else { Rtype::IXFR })?;
    let records = Incoming {
        stream: Stream::ask(route(zone, primary), &query, MESSAGE_PATIENCE).map_err(text)?,
        verifier,
        waiting: Vec::new().into_iter(),
        size: 0,
        max_mib: zone.config.upstream().map_or(0, |upstream| upstream.max_transfer_mib),
        deadline: Instant::now() + TRANSFER_PATIENCE,
    };
    let apex = zone.config.apex.view();
    Transfer { records, apex, source: format!("{apex} from {primary}").as_ref(), current, asked }.receive()
}
