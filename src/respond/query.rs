//! Reads a query's header, question and EDNS record, without allocating.

use crate::dns::message::{HEADER, OPTION_COOKIE, edns_flag, flag};
use crate::dns::{Name, Rtype, u16_at};

pub const OPTION_NSID: u16 = 3;
pub const OPTION_EXTENDED_ERROR: u16 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opcode {
    Query,
    Notify,
    Update,
    Other,
}

#[derive(Clone, Copy, Debug)]
pub struct Question<'q> {
    pub name: Name,
    /// The name in the letter case that it came in.
    pub as_sent: &'q [u8],
    pub qtype: Rtype,
    pub class: u16,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Edns {
    pub size: u16,
    pub version: u8,
    pub flags: u16,
    pub wants_nsid: bool,
}

#[derive(Debug)]
pub struct Query<'q> {
    pub id: u16,
    pub flags: u16,
    /// Present if there is exactly one, and it could be read.
    pub question: Option<Question<'q>>,
    pub edns: Option<Edns>,
    /// The client's cookie, and the server's if it has one.
    pub cookie: Option<&'q [u8]>,
    /// Where its TSIG record begins.
    pub tsig_at: Option<usize>,
    pub is_well_formed: bool,
}

impl<'q> Query<'q> {
    /// `None` for a packet that gets no reply: a response, or anything shorter than a header.
    pub fn parse(wire: &'q [u8]) -> Option<Self> {
        let (id, flags) = (u16_at(wire, 0)?, u16_at(wire, 2)?);
        if wire.len() < HEADER || flags & flag::QR != 0 {
            return None;
        }
        let mut query = Self {
            id,
            flags,
            question: None,
            edns: None,
            cookie: None,
            tsig_at: None,
            is_well_formed: false,
        };
        query.is_well_formed = query.read_sections(wire) == Some(wire.len());
        Some(query)
    }

    pub fn opcode(&self) -> Opcode {
        match (self.flags & flag::OPCODE) >> 11 {
            0 => Opcode::Query,
            4 => Opcode::Notify,
            5 => Opcode::Update,
            _ => Opcode::Other,
        }
    }

    pub fn has_edns_flag(&self, bit: u16) -> bool {
        self.edns.is_some_and(|edns| edns.flags & bit != 0)
    }

    pub fn wants_dnssec(&self) -> bool {
        self.has_edns_flag(edns_flag::DO)
    }

    /// Returns where the last record ends.
    fn read_sections(&mut self, wire: &'q [u8]) -> Option<usize> {
        let count = |at| u16_at(wire, at).map(usize::from);
        let (questions, before_additional, mut at) = (count(4)?, count(6)? + count(8)?, HEADER);
        if questions == 1 {
            let name = Name::from_wire(&wire[at..])?;
            let end = at + name.wire().len();
            let (qtype, class) = (Rtype::from_int(u16_at(wire, end)?), u16_at(wire, end + 2)?);
            self.question = Some(Question { name, as_sent: &wire[at..end], qtype, class });
            at = end + 4;
        } else {
            at = (0..questions).try_fold(at, |at, _| Some(skip_name(wire, at)? + 4))?;
        }
        for index in 0..before_additional + count(10)? {
            let fixed = skip_name(wire, at)?;
            let data = wire.get(fixed + 10..fixed + 10 + count(fixed + 8)?)?;
            // RFC 8945 §5.1: a TSIG is last. RFC 6891 §6.1.1: there is one OPT, and the root owns it.
            match Rtype::from_int(u16_at(wire, fixed)?) {
                _ if self.tsig_at.is_some() => return None,
                Rtype::OPT | Rtype::TSIG if index < before_additional => return None,
                Rtype::OPT if self.edns.is_some() || wire[at] != 0 => return None,
                Rtype::OPT => self.read_opt(&wire[fixed..], data)?,
                Rtype::TSIG => self.tsig_at = Some(at),
                _ => {}
            }
            at = fixed + 10 + data.len();
        }
        // RFC 9619: a query has no more than one question.
        (questions <= 1).then_some(at)
    }

    fn read_opt(&mut self, fixed: &[u8], mut options: &'q [u8]) -> Option<()> {
        let edns =
            Edns { size: u16_at(fixed, 2)?, version: fixed[5], flags: u16_at(fixed, 6)?, ..Edns::default() };
        let edns = self.edns.insert(edns);
        // The options of another EDNS version are not read, since their layout may differ.
        while edns.version == 0 && !options.is_empty() {
            let (code, len) = (u16_at(options, 0)?, u16_at(options, 2)?);
            let (value, rest) = options[4..].split_at_checked(len.into())?;
            match (code, len) {
                (OPTION_NSID, _) => edns.wants_nsid = true,
                // RFC 7873 §5.2: only the first cookie counts, and it has one of these lengths.
                (OPTION_COOKIE, _) if self.cookie.is_some() => {}
                (OPTION_COOKIE, 8 | 16..=40) => self.cookie = Some(value),
                (OPTION_COOKIE, _) => return None,
                _ => {}
            }
            options = rest;
        }
        Some(())
    }
}

fn skip_name(wire: &[u8], mut at: usize) -> Option<usize> {
    loop {
        match *wire.get(at)? {
            0 => return Some(at + 1),
            len @ 1..=63 => at += usize::from(len) + 1,
            0xc0.. => return Some(at + 2),
            _ => return None,
        }
    }
}
