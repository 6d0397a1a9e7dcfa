//! Asks a primary for a zone's serial or its records. These calls block.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use domain::base::{MessageBuilder, Serial, Ttl};
use domain::rdata::Soa;
use domain::rdata::tsig::Time48;
use domain::tsig::ClientSequence;

use crate::client::{self, Stream};
use crate::dns::message::{Message, Rcode, Record, flag};
use crate::dns::rrset::SoaNumbers;
use crate::dns::{Rtype, Time};
use crate::files::Problems;
use crate::site::{TsigKey, Zone};
use crate::zone::builder::Builder;
use crate::zone::store::Store;
use crate::zone::transfer::{Kind, Records, Transfer};

const POLL_PATIENCE: Duration = Duration::from_secs(2);
/// For each message of a transfer, and for all of them together.
const MESSAGE_PATIENCE: Duration = Duration::from_secs(20);
const TRANSFER_PATIENCE: Duration = Duration::from_secs(1800);

/// Checks the replies to one query.
struct Verifier(Option<ClientSequence<TsigKey>>);

fn tsig_now() -> Time48 {
    Time48::from_u64(Time::now().secs())
}

fn text(cause: impl ToString) -> String {
    cause.to_string()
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
    let sequence =
        zone.tsig.clone().map(|key| ClientSequence::request(key, &mut message, tsig_now())).transpose();
    Ok((message.finish(), Verifier(sequence.map_err(text)?)))
}

impl Verifier {
    fn open(&mut self, wire: Vec<u8>) -> Result<Message, String> {
        let message = Message::parse(&wire).ok_or("the reply is malformed")?;
        let verified = self.0.as_mut().map_or(Ok(()), |sequence| {
            let mut signed = domain::base::Message::from_octets(wire).map_err(text)?;
            sequence.answer(&mut signed, tsig_now()).map_err(|cause| format!("TSIG: {cause}"))
        });
        match (message.rcode(), verified) {
            (Rcode::NOERROR, verified) => verified.map(|()| message),
            (rcode, Ok(())) => Err(format!("the reply is {rcode}")),
            (rcode, Err(cause)) => Err(format!("the reply is {rcode} ({cause})")),
        }
    }
}

pub fn serial(zone: &Zone, primary: SocketAddr) -> Result<u32, String> {
    let (query, mut verifier) = query(zone, Rtype::SOA)?;
    // Some primaries are open to their secondaries on TCP only.
    let reply = client::exchange(primary, &query, POLL_PATIENCE)
        .or_else(|_| Stream::ask(primary, &query, POLL_PATIENCE)?.receive());
    let reply = verifier.open(reply.map_err(text)?)?;
    let soa =
        reply.answer.iter().find(|record| (record.owner, record.rtype) == (zone.config.apex, Rtype::SOA));
    let soa = soa.filter(|_| reply.flags & flag::AA != 0).and_then(|soa| SoaNumbers::read(&soa.data));
    Ok(soa.ok_or("it is not authoritative for the zone")?.serial)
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

pub struct Fetched {
    pub store: Store,
    pub kind: Kind,
    pub warnings: Problems,
}

/// A whole, authentic and valid zone that is newer than `current`, or the reason why not.
pub fn transfer(
    zone: &Zone,
    primary: SocketAddr,
    asked: Kind,
    current: Option<&Store>,
) -> Result<Fetched, String> {
    let (query, verifier) = query(zone, if asked == Kind::Full { Rtype::AXFR } else { Rtype::IXFR })?;
    let records = Incoming {
        stream: Stream::ask(primary, &query, MESSAGE_PATIENCE).map_err(text)?,
        verifier,
        waiting: Vec::new().into_iter(),
        size: 0,
        max_mib: zone.config.upstream().map_or(0, |upstream| upstream.max_transfer_mib),
        deadline: Instant::now() + TRANSFER_PATIENCE,
    };
    let (apex, signed, mut problems) = (zone.config.apex.view(), zone.config.dnssec, Problems::default());
    let mut builder = Builder::new(apex, signed, format!("{apex} from {primary}").as_ref(), &mut problems);
    let kind = Transfer { records, apex, signed, current, asked }.receive(&mut builder)?;
    match builder.finish() {
        Some(store) => Ok(Fetched { store, kind, warnings: problems }),
        None => Err(problems
            .iter()
            .find(|problem| problem.is_error)
            .map(|error| error.cause.clone())
            .unwrap_or_default()),
    }
}
