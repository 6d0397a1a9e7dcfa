//! Writes a response: compresses names, enforces the size limit, and rolls back records that do not fit.

use super::query::Question;
use crate::dns::layout::{self, Field};
use crate::dns::message::{CLASS_CH, CLASS_IN, HEADER};
use crate::dns::name::wire_suffix;
use crate::dns::{Rrset, Rtype};

/// Bounds the search for a name to point to.
const MAX_SUFFIXES: usize = 512;
const MAX_POINTER: usize = 0x3fff;
/// A pointer for the owner, then type, class, TTL and length.
pub const RECORD_OVERHEAD: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Answer,
    Authority,
    Additional,
}

/// The message is over its limit.
#[derive(Debug)]
pub struct Full;

/// A name, or the end of one, that is in a record of the message.
#[derive(Clone, Copy)]
struct Suffix {
    offset: u16,
    len: u16,
    /// Where it is spelled out in [`Names::spelled`].
    start: u32,
}

/// The names that later names can point to. It is reused from one query to the next to avoid allocation.
#[derive(Default)]
pub struct Names {
    suffixes: Vec<Suffix>,
    spelled: Vec<u8>,
    /// One bit for each length that a suffix has had, which saves most searches.
    lengths: [u64; 4],
}

/// A point that [`Writer::rewind`] can roll the message back to.
#[derive(Clone, Copy)]
pub struct Mark {
    len: usize,
    suffixes: usize,
    counts: [u16; 3],
}

pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    names: &'a mut Names,
    limit: usize,
    /// The length of the question's name, or zero if there is no question.
    name_len: usize,
    counts: [u16; 3],
}

impl<'a> Writer<'a> {
    /// `limit` leaves out the room for the OPT record.
    pub fn new(
        out: &'a mut Vec<u8>,
        names: &'a mut Names,
        question: Option<&Question<'_>>,
        limit: usize,
    ) -> Self {
        out.clear();
        out.extend_from_slice(&[0; HEADER]);
        names.suffixes.clear();
        names.spelled.clear();
        names.lengths = [0; 4];
        if let Some(question) = question {
            out.extend_from_slice(question.as_sent);
            out.extend_from_slice(&question.qtype.to_int().to_be_bytes());
            out.extend_from_slice(&question.class.to_be_bytes());
        }
        let name_len = question.map_or(0, |question| question.as_sent.len());
        Self { out, names, limit, name_len, counts: [0; 3] }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// The records so far, and how many are in each section. There must be a question.
    pub fn records(&self) -> (&[u8], [u16; 3]) {
        (&self.out[HEADER + self.name_len + 4..], self.counts)
    }

    /// Writes all records at once, as [`Self::records`] gave them for the same question and limit.
    pub fn repeat(&mut self, records: &[u8], counts: [u16; 3]) {
        self.out.extend_from_slice(records);
        self.counts = counts;
    }

    pub fn mark(&self) -> Mark {
        Mark { len: self.out.len(), suffixes: self.names.suffixes.len(), counts: self.counts }
    }

    pub fn rewind(&mut self, mark: Mark) {
        self.out.truncate(mark.len);
        self.names.suffixes.truncate(mark.suffixes);
        self.counts = mark.counts;
    }

    pub fn ensure_room(&self, octets: usize) -> Result<(), Full> {
        if self.out.len() + octets <= self.limit { Ok(()) } else { Err(Full) }
    }

    /// Answers the question with one TXT record of class CH, which is not to be cached.
    pub fn chaos_text(&mut self, data: &[u8]) -> Result<(), Full> {
        let question_name = 0xc000 | HEADER as u16;
        let head =
            [question_name, Rtype::TXT.to_int(), CLASS_CH, 0, 0, data.len() as u16].map(u16::to_be_bytes);
        self.ensure_room(head.as_flattened().len() + data.len())?;
        self.out.extend_from_slice(head.as_flattened());
        self.out.extend_from_slice(data);
        self.counts[Section::Answer as usize] += 1;
        Ok(())
    }

    pub fn rrset(&mut self, section: Section, owner: &[u8], rrset: Rrset<'_>) -> Result<(), Full> {
        rrset.records().try_for_each(|data| self.record(section, owner, rrset.rtype, rrset.ttl, data))
    }

    pub fn record(
        &mut self,
        section: Section,
        owner: &[u8],
        rtype: Rtype,
        ttl: u32,
        data: &[u8],
    ) -> Result<(), Full> {
        self.name(owner);
        let mut fixed = [0; 10];
        fixed[..2].copy_from_slice(&rtype.to_int().to_be_bytes());
        fixed[2..4].copy_from_slice(&CLASS_IN.to_be_bytes());
        fixed[4..8].copy_from_slice(&ttl.to_be_bytes());
        self.out.extend_from_slice(&fixed);
        let start = self.out.len();
        // RFC 3597 §4: only the types of RFC 1035 may hold compressed names.
        if matches!(rtype, Rtype::PTR | Rtype::SOA | Rtype::NS | Rtype::CNAME | Rtype::MX) {
            for (field, value) in layout::split(rtype, data) {
                if field == Field::Name { self.name(value) } else { self.out.extend_from_slice(value) }
            }
        } else {
            self.out.extend_from_slice(data);
        }
        let len = (self.out.len() - start) as u16;
        self.out[start - 2..start].copy_from_slice(&len.to_be_bytes());
        self.counts[section as usize] += 1;
        self.ensure_room(0)
    }

    /// Writes a name with compression. A pointer is used only for an exact match, including case, so that no name takes
    /// on the question's letter case.
    fn name(&mut self, wire: &[u8]) {
        let mut at = 0;
        while wire[at] != 0 {
            if let Some(offset) = self.in_question(&wire[at..]).or_else(|| self.in_records(&wire[at..])) {
                self.literal(wire, at);
                return self.out.extend_from_slice(&(0xc000 | offset).to_be_bytes());
            }
            at += usize::from(wire[at]) + 1;
        }
        self.literal(wire, wire.len());
    }

    fn in_question(&self, name: &[u8]) -> Option<u16> {
        let asked = &self.out[HEADER..][..self.name_len];
        let is_there = asked.ends_with(name) && wire_suffix(asked, name.len()).len() == name.len();
        is_there.then(|| (HEADER + asked.len() - name.len()) as u16)
    }

    fn in_records(&self, name: &[u8]) -> Option<u16> {
        let Names { suffixes, spelled, lengths } = &*self.names;
        if lengths[name.len() / 64] >> (name.len() % 64) & 1 == 0 {
            return None;
        }
        let same =
            |s: &&Suffix| usize::from(s.len) == name.len() && spelled[s.start as usize..].starts_with(name);
        suffixes.iter().find(same).map(|suffix| suffix.offset)
    }

    /// Writes the first `end` octets of a name, and remembers each suffix that starts in them.
    fn literal(&mut self, wire: &[u8], end: usize) {
        let Names { suffixes, spelled, lengths } = &mut *self.names;
        let (offset, start, mut at) = (self.out.len(), spelled.len(), 0);
        while at < end && wire[at] != 0 && offset + at <= MAX_POINTER && suffixes.len() < MAX_SUFFIXES {
            let len = wire.len() - at;
            suffixes.push(Suffix {
                offset: (offset + at) as u16,
                len: len as u16,
                start: (start + at) as u32,
            });
            lengths[len / 64] |= 1 << (len % 64);
            at += usize::from(wire[at]) + 1;
        }
        if at > 0 {
            spelled.extend_from_slice(wire);
        }
        self.out.extend_from_slice(&wire[..end]);
    }

    /// Fills in the header, after appending `opt`, which is a whole OPT record or nothing.
    pub fn finish(self, id: u16, flags: u16, opt: &[u8]) {
        self.out.extend_from_slice(opt);
        let [answer, authority, additional] = self.counts;
        let words = [
            id,
            flags,
            (self.name_len > 0).into(),
            answer,
            authority,
            additional + u16::from(!opt.is_empty()),
        ];
        for (slot, word) in self.out.chunks_exact_mut(2).zip(words) {
            slot.copy_from_slice(&word.to_be_bytes());
        }
    }
}
