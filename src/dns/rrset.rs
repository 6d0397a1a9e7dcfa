//! RRsets packed into bytes. Static, synthesised and key records all take this one form.

use smallvec::SmallVec;

use domain::base::iana::Rtype;

use super::octets::{u16_at, u32_at};

const HEADER: usize = 16;

/// Where in a zone's files a static RRset begins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Line {
    /// An index into the zone's list of files.
    pub file: u16,
    pub number: u32,
}

impl Line {
    /// Marks an RRset that comes from a live change, not from a file.
    pub const CHANGED: Self = Self { file: u16::MAX, number: 0 };
}

#[derive(Clone, Copy, Debug)]
pub struct Rrset<'a> {
    pub rtype: Rtype,
    pub ttl: u32,
    pub line: Line,
    /// The records in canonical order, each as a 16-bit length followed by its data.
    data: &'a [u8],
}

impl<'a> Rrset<'a> {
    /// `data` holds the records in canonical order, each as a 16-bit length followed by its data.
    pub fn new(rtype: Rtype, ttl: u32, line: Line, data: &'a [u8]) -> Self {
        Self { rtype, ttl, line, data }
    }

    pub fn records(self) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = self.data;
        std::iter::from_fn(move || {
            let len = usize::from(u16_at(rest, 0)?);
            let (record, tail) = rest[2..].split_at_checked(len)?;
            rest = tail;
            Some(record)
        })
    }

    /// The data of a type that has one record, such as SOA or CNAME.
    pub fn first(self) -> &'a [u8] {
        self.records().next().unwrap_or_default()
    }

    /// Whether both RRsets have the same type, TTL and data, so that one signature is valid for both at the same owner.
    pub fn is_same(self, other: Rrset<'_>) -> bool {
        (self.rtype, self.ttl, self.data) == (other.rtype, other.ttl, other.data)
    }

    pub fn with_ttl(self, ttl: u32) -> Self {
        Self { ttl, ..self }
    }
}

/// The RRsets of one name.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rrsets<'a>(pub &'a [u8]);

impl<'a> Rrsets<'a> {
    pub fn get(mut self, rtype: Rtype) -> Option<Rrset<'a>> {
        self.find(|rrset| rrset.rtype == rtype)
    }
}

impl<'a> Iterator for Rrsets<'a> {
    type Item = Rrset<'a>;

    fn next(&mut self) -> Option<Rrset<'a>> {
        let (head, rest) = self.0.split_first_chunk::<HEADER>()?;
        let (data, rest) = rest.split_at_checked(u32_at(head, 12)? as usize)?;
        self.0 = rest;
        let line = Line { file: u16_at(head, 6)?, number: u32_at(head, 8)? };
        Some(Rrset { rtype: Rtype::from_int(u16_at(head, 0)?), ttl: u32_at(head, 2)?, line, data })
    }
}

/// Hands an RRset's packed form to `put`. The records must be in canonical order.
pub fn pack(rtype: Rtype, ttl: u32, line: Line, records: &[&[u8]], mut put: impl FnMut(&[u8])) {
    let size: usize = records.iter().map(|record| record.len() + 2).sum();
    let mut head = [0; HEADER];
    head[..2].copy_from_slice(&rtype.to_int().to_be_bytes());
    head[2..6].copy_from_slice(&ttl.to_be_bytes());
    head[6..8].copy_from_slice(&line.file.to_be_bytes());
    head[8..12].copy_from_slice(&line.number.to_be_bytes());
    head[12..].copy_from_slice(&(size as u32).to_be_bytes());
    put(&head);
    for record in records {
        put(&(record.len() as u16).to_be_bytes());
        put(record);
    }
}

/// RRsets that are built while answering a query. One record with a 255-octet name fits without allocating.
#[derive(Clone, Debug, Default)]
pub struct RrsetsBuf(SmallVec<[u8; 320]>);

impl RrsetsBuf {
    pub fn single(rtype: Rtype, ttl: u32, record: &[u8]) -> Self {
        let mut buffer = Self::default();
        buffer.push(rtype, ttl, &[record]);
        buffer
    }

    /// One RRset, of records in any order.
    pub fn sorted(rtype: Rtype, ttl: u32, records: impl IntoIterator<Item = Vec<u8>>) -> Self {
        let mut buffer = Self::default();
        buffer.push_sorted(rtype, ttl, records);
        buffer
    }

    /// As [`Self::push`], for canonical data in any order.
    pub fn push_sorted(&mut self, rtype: Rtype, ttl: u32, records: impl IntoIterator<Item = Vec<u8>>) {
        let all: std::collections::BTreeSet<_> = records.into_iter().collect();
        self.push(rtype, ttl, &all.iter().map(Vec::as_slice).collect::<Vec<_>>());
    }

    /// Adds an RRset, unless it is empty or its type is there already.
    pub fn push(&mut self, rtype: Rtype, ttl: u32, records: &[&[u8]]) {
        if !records.is_empty() && self.rrsets().get(rtype).is_none() {
            pack(rtype, ttl, Line::default(), records, |bytes| self.0.extend_from_slice(bytes));
        }
    }

    pub fn rrsets(&self) -> Rrsets<'_> {
        Rrsets(&self.0)
    }
}

/// The numbers of a SOA record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SoaNumbers {
    pub serial: u32,
    pub refresh: u32,
    pub retry: u32,
    pub expire: u32,
    pub minimum: u32,
}

impl SoaNumbers {
    /// For how many seconds a transferred zone is served without a successful refresh. This is the SOA's expire, raised
    /// if it is too short for any refresh to happen in time.
    pub fn lifetime(self) -> u32 {
        match self.expire {
            0 => self.refresh.saturating_add(self.retry).max(900),
            expire => expire.max(2),
        }
    }

    /// The data of a SOA record, with another serial.
    pub fn with_serial(data: &[u8], serial: u32) -> Vec<u8> {
        let mut data = data.to_vec();
        if let Some(numbers) = data.last_chunk_mut::<20>() {
            numbers[..4].copy_from_slice(&serial.to_be_bytes());
        }
        data
    }

    pub fn read(data: &[u8]) -> Option<Self> {
        let tail = data.last_chunk::<20>()?;
        let [serial, refresh, retry, expire, minimum] = [0, 4, 8, 12, 16].map(|at| u32_at(tail, at));
        Some(Self { serial: serial?, refresh: refresh?, retry: retry?, expire: expire?, minimum: minimum? })
    }
}
