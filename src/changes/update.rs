//! DNS UPDATE (RFC 2136): a message becomes a request, and its outcome a response code.

use super::request::{Condition, Edit, Kind, Refusal, Request};
use crate::dns::message::{CLASS_ANY, CLASS_IN, CLASS_NONE, HEADER, Message, Rcode, Record};
use crate::dns::{MAX_TTL, Name, Rtype, layout, u16_at};
use crate::zone::validate::is_meta;

fn malformed(record: &Record, fault: &str) -> Refusal {
    Kind::Malformed.because(format_args!("{} {}: {fault}", record.owner, record.rtype))
}

/// RFC 2136 §3.1 and §3.4.1.
pub fn read(wire: &[u8]) -> Result<Request, Refusal> {
    let unreadable = || Kind::Malformed.because("the message cannot be read");
    let message =
        Message::parse_leniently(wire).filter(|_| u16_at(wire, 4) == Some(1)).ok_or_else(unreadable)?;
    let zone = wire.get(HEADER..).and_then(Name::from_wire).ok_or_else(unreadable)?;
    let after_name = HEADER + zone.wire().len();
    if u16_at(wire, after_name) != Some(Rtype::SOA.to_int()) {
        return Err(Kind::Malformed.because("the zone section must have the type SOA"));
    }
    if u16_at(wire, after_name + 2) != Some(CLASS_IN) {
        return Err(Kind::UnknownZone.because("only class IN is served"));
    }
    let conditions = message.answer.into_iter().map(condition).collect::<Result<_, _>>()?;
    let edits = message.authority.into_iter().map(edit).collect::<Result<_, _>>()?;
    Ok(Request { zone, conditions, edits })
}

fn data(record: &Record) -> Result<Vec<u8>, Refusal> {
    if is_meta(record.rtype) {
        Err(malformed(record, "this is a meta-type, which no record can have"))
    } else if !layout::fits(record.rtype, &record.data) {
        Err(malformed(record, "the data does not fit the type"))
    } else {
        Ok(record.data.clone())
    }
}

/// RFC 2136 §3.2.4.
fn condition(record: Record) -> Result<(Name, Condition), Refusal> {
    let condition = match (record.class, record.rtype, &record.data[..]) {
        _ if record.ttl != 0 => return Err(malformed(&record, "a prerequisite must have the TTL 0")),
        (CLASS_ANY, Rtype::ANY, []) => Condition::NameExists,
        (CLASS_ANY, rtype, []) => Condition::RrsetExists(rtype),
        (CLASS_NONE, Rtype::ANY, []) => Condition::NameIsAbsent,
        (CLASS_NONE, rtype, []) => Condition::RrsetIsAbsent(rtype),
        (CLASS_IN, rtype, _) => Condition::RrsetHas(rtype, data(&record)?),
        _ => {
            return Err(malformed(&record, "this combination of class and data is not a valid prerequisite"));
        }
    };
    Ok((record.owner, condition))
}

/// RFC 2136 §3.4.2.6.
fn edit(record: Record) -> Result<(Name, Edit), Refusal> {
    let edit = match (record.class, record.rtype, record.ttl, &record.data[..]) {
        // RFC 2181 §8: a TTL with its top bit set counts as 0.
        (CLASS_IN, rtype, ttl, _) => {
            Edit::Add { rtype, ttl: if ttl > MAX_TTL { 0 } else { ttl }, data: data(&record)? }
        }
        (CLASS_ANY, Rtype::ANY, 0, []) => Edit::DeleteName,
        (CLASS_ANY, rtype, 0, []) if !is_meta(rtype) => Edit::DeleteRrset(rtype),
        (CLASS_NONE, rtype, 0, _) => Edit::DeleteRecord(rtype, data(&record)?),
        _ => return Err(malformed(&record, "this combination of class, TTL and data is not a valid update")),
    };
    Ok((record.owner, edit))
}

pub fn rcode(kind: Kind) -> Rcode {
    match kind {
        Kind::Malformed => Rcode::FORMERR,
        Kind::UnknownZone => Rcode::NOTAUTH,
        Kind::OutsideZone => Rcode::NOTZONE,
        Kind::Forbidden | Kind::Invalid | Kind::Conflict => Rcode::REFUSED,
        Kind::NameExists => Rcode::YXDOMAIN,
        Kind::NameIsAbsent => Rcode::NXDOMAIN,
        Kind::RrsetExists => Rcode::YXRRSET,
        Kind::RrsetDiffers => Rcode::NXRRSET,
        Kind::Unavailable => Rcode::SERVFAIL,
    }
}
