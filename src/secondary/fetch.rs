//! Asks a primary for a zone's serial or its records. These calls block.

use std::net::SocketAddr;
use std::time::Duration;

use super::incoming::{Incoming, MESSAGE_TIMEOUT, Question, Verifier, text};
use crate::dns::Rtype;
use crate::dns::client::{self, Route, Stream};
use crate::dns::message::{Message, Rcode, flag};
use crate::dns::rrset::SoaNumbers;
use crate::site::Zone;
use crate::zone::store::Store;
use crate::zone::transfer::{Kind, Transfer, Version};

const POLL_TIMEOUT: Duration = Duration::from_secs(2);

fn route(zone: &Zone, primary: SocketAddr) -> Route {
    let mut sources = zone.config.upstream().into_iter().flat_map(|upstream| &upstream.sources);
    Route { from: sources.find(|source| source.is_ipv4() == primary.is_ipv4()).copied(), to: primary }
}

fn query(zone: &Zone, qtype: Rtype) -> Result<(Vec<u8>, Verifier), String> {
    let apex = zone.config.apex;
    let soa = (qtype == Rtype::IXFR).then_some((apex, zone.store.soa_numbers.serial));
    Question { apex, qtype, soa, is_notify: false }.signed(zone.tsig.as_deref())
}

pub fn serial(zone: &Zone, primary: SocketAddr) -> Result<u32, String> {
    let ((query, mut verifier), route) = (query(zone, Rtype::SOA)?, route(zone, primary));
    // Some primaries are open to their secondaries on TCP only.
    let reply = client::exchange(route, &query, POLL_TIMEOUT)
        .or_else(|_| Stream::ask(route, &query, POLL_TIMEOUT)?.receive());
    let reply = reply.map_err(text)?;
    if Message::parse(&reply).is_some_and(|reply| reply.rcode() == Rcode::REFUSED) {
        return serial_by_transfer(zone, route)
            .map_err(|cause| format!("it refuses the SOA query, and a zone transfer fails too: {cause}"));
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

/// Gets the serial from a primary that allows only zone transfers. Every transfer starts with the SOA, and an IXFR of
/// an unchanged zone contains nothing else.
fn serial_by_transfer(zone: &Zone, route: Route) -> Result<u32, String> {
    let start = |qtype| {
        let (query, mut verifier) = query(zone, qtype)?;
        let reply = Stream::ask(route, &query, MESSAGE_TIMEOUT).and_then(|mut stream| stream.receive());
        serial_in(zone, &verifier.open(reply.map_err(text)?)?).ok_or("the reply has no SOA record".into())
    };
    zone.serial().and_then(|_| start(Rtype::IXFR).ok()).map_or_else(|| start(Rtype::AXFR), Ok)
}

/// Transfers a version of the zone that is newer than `current`. The error says why there is none.
pub fn transfer(
    zone: &Zone,
    primary: SocketAddr,
    asked: Kind,
    current: Option<&Store>,
) -> Result<Version, String> {
    let query = query(zone, if asked == Kind::Full { Rtype::AXFR } else { Rtype::IXFR })?;
    let max_mib = zone.config.upstream().map_or(0, |upstream| upstream.max_transfer_mib);
    let records = Incoming::ask(route(zone, primary), query, MESSAGE_TIMEOUT, max_mib)?;
    let apex = zone.config.apex.view();
    Transfer { records, apex, source: format!("{apex} from {primary}").as_ref(), current, asked }.receive()
}
