//! Reading whole messages: transfers, replies to the client commands, and our own answers.

use domain::base::name::{ParsedName, ToName};
use domain::dep::octseq::Parser;

use super::layout::{self, Field};
use super::{Name, Rtype, u16_at, u32_at};

pub const HEADER: usize = 12;
pub const CLASS_IN: u16 = 1;
pub const CLASS_CH: u16 = 3;
pub const CLASS_NONE: u16 = 254;
pub const CLASS_ANY: u16 = 255;
pub const OPTION_COOKIE: u16 = 10;

/// Bits of the header's second word.
pub mod flag {
    pub const QR: u16 = 0x8000;
    pub const OPCODE: u16 = 0x7800;
    pub const AA: u16 = 0x0400;
    pub const TC: u16 = 0x0200;
    pub const RD: u16 = 0x0100;
    pub const AD: u16 = 0x0020;
    pub const CD: u16 = 0x0010;
}

/// Bits of an OPT record's flags.
pub mod edns_flag {
    pub const DO: u16 = 0x8000;
    /// Compact answers OK (RFC 9824 §5.1).
    pub const CO: u16 = 0x4000;
}

/// The largest UDP payload, in octets.
pub const EDNS_SIZE: u16 = 1232;

pub use domain::base::iana::OptRcode as Rcode;

/// A record with the names in its data uncompressed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub owner: Name,
    pub rtype: Rtype,
    pub class: u16,
    pub ttl: u32,
    pub data: Vec<u8>,
}

impl Record {
    /// The record that begins at `start` in a message.
    pub fn at(wire: &[u8], start: usize) -> Option<Self> {
        let mut parser = Parser::from_ref(wire);
        parser.seek(start).ok()?;
        record(wire, &mut parser, false)
    }
}

#[derive(Debug)]
pub struct Message {
    pub flags: u16,
    pub answer: Vec<Record>,
    pub authority: Vec<Record>,
    pub additional: Vec<Record>,
}

impl Message {
    pub fn parse(wire: &[u8]) -> Option<Self> {
        Self::read(wire, false)
    }

    /// Parses a zone transfer or an UPDATE. Data that does not fit its record type is kept as it was sent, so that only
    /// that record is bad and not the whole message.
    pub fn parse_leniently(wire: &[u8]) -> Option<Self> {
        Self::read(wire, true)
    }

    fn read(wire: &[u8], is_lenient: bool) -> Option<Self> {
        let mut parser = Parser::from_ref(wire);
        parser.advance(HEADER).ok()?;
        for _ in 0..u16_at(wire, 4)? {
            name(&mut parser)?;
            parser.advance(4).ok()?;
        }
        let mut section =
            |at| (0..u16_at(wire, at)?).map(|_| record(wire, &mut parser, is_lenient)).collect::<Option<_>>();
        let (answer, authority, additional) = (section(6)?, section(8)?, section(10)?);
        Some(Self { flags: u16_at(wire, 2)?, answer, authority, additional })
    }

    /// The answer section's records of type `rtype`, at the end of the CNAME chain that starts at `name`.
    pub fn answers(&self, name: Name, rtype: Rtype) -> impl Iterator<Item = &Record> {
        let at = |owner, rtype| self.answer.iter().filter(move |r| (r.owner, r.rtype) == (owner, rtype));
        let alias = |owner: &Name| layout::target(Rtype::CNAME, &at(*owner, Rtype::CNAME).next()?.data);
        at(std::iter::successors(Some(name), alias).take(self.answer.len() + 1).last().unwrap_or(name), rtype)
    }

    pub fn opt(&self) -> Option<&Record> {
        self.additional.iter().find(|record| record.rtype == Rtype::OPT)
    }

    /// The data of the cookie option.
    pub fn cookie(&self) -> Option<&[u8]> {
        let mut options = &self.opt()?.data[..];
        loop {
            let (value, rest) = options.get(4..)?.split_at_checked(u16_at(options, 2)?.into())?;
            if u16_at(options, 0)? == OPTION_COOKIE {
                return Some(value);
            }
            options = rest;
        }
    }

    pub fn rcode(&self) -> Rcode {
        Rcode::masked_from_int(self.flags & 15 | self.opt().map_or(0, |opt| (opt.ttl >> 24) as u16) << 4)
    }
}

fn name(parser: &mut Parser<'_, [u8]>) -> Option<Vec<u8>> {
    Some(ParsedName::parse(parser).ok()?.to_vec().into_octets())
}

fn record(wire: &[u8], parser: &mut Parser<'_, [u8]>, is_lenient: bool) -> Option<Record> {
    let owner = Name::from_wire(&name(parser)?)?;
    let at = parser.pos();
    let rtype = Rtype::from_int(u16_at(wire, at)?);
    let end = at + 10 + usize::from(u16_at(wire, at + 8)?);
    parser.advance(10).ok()?;
    let as_sent = wire.get(at + 10..end)?;
    let data = uncompressed(rtype, wire, parser, end).or_else(|| is_lenient.then(|| as_sent.into()))?;
    parser.seek(end).ok()?;
    Some(Record { owner, rtype, class: u16_at(wire, at + 2)?, ttl: u32_at(wire, at + 4)?, data })
}

fn uncompressed(rtype: Rtype, wire: &[u8], parser: &mut Parser<'_, [u8]>, end: usize) -> Option<Vec<u8>> {
    let mut data = Vec::new();
    for field in layout::fields(rtype).unwrap_or_default() {
        let rest = wire.get(parser.pos()..end)?;
        if matches!(field, Field::Name | Field::ExactName) {
            data.extend(name(parser)?);
        } else {
            let len = field.len(rest)?;
            data.extend_from_slice(&rest[..len]);
            parser.advance(len).ok()?;
        }
    }
    data.extend_from_slice(wire.get(parser.pos()..end)?);
    Some(data)
}

/// Whether a message, or its start, has the opcode UPDATE.
pub fn is_update(wire: &[u8]) -> bool {
    u16_at(wire, 2).is_some_and(|flags| flags & flag::OPCODE == 5 << 11)
}

/// A question for the wire-format `name`, with an OPT record if `edns_flags` is given.
pub fn query(id: u16, flags: u16, name: &[u8], qtype: Rtype, edns_flags: Option<u16>) -> Vec<u8> {
    let words = |words: &[u16]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let header = words(&[id, flags, 1, 0, 0, edns_flags.is_some().into()]);
    let opt =
        edns_flags.map(|flags| [vec![0], words(&[Rtype::OPT.to_int(), EDNS_SIZE, 0, flags, 0])].concat());
    [header, name.to_vec(), words(&[qtype.to_int(), CLASS_IN]), opt.unwrap_or_default()].concat()
}

/// A question with DO and a client cookie (RFC 7873).
pub fn query_with_cookie(id: u16, name: &[u8], qtype: Rtype, cookie: [u8; 8]) -> Vec<u8> {
    let mut wire = query(id, 0, name, qtype, Some(edns_flag::DO));
    // The message ends with the length of its options.
    wire.truncate(wire.len() - 2);
    wire.extend([12, OPTION_COOKIE, 8].into_iter().flat_map(u16::to_be_bytes).chain(cookie));
    wire
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_that_does_not_fit_its_type_is_let_through_only_on_request() {
        let wire = b"\0\0\x84\0\0\0\0\x01\0\0\0\0\0\0\x01\0\x01\0\0\0\x05\0\x03abc";
        assert!(Message::parse(wire).is_none());
        assert_eq!(Message::parse_leniently(wire).unwrap().answer[0].data, b"abc");
    }
}
