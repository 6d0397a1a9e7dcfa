//! Static records, sorted in canonical order in one block of memory.
//!
//! A name's key is its labels from the apex down, each ended by a zero. Keys compare as names do,
//! and an ancestor's key is a prefix. So empty non-terminals take no room, and one binary search
//! finds a name, its closest encloser, or the cut above it.

use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::dns::guide::Guide;
use crate::dns::rrset::{Line, SoaNumbers};
use crate::dns::{Name, NameRef, Rrset, Rrsets, Rtype};
use crate::files::Place;

/// Leaves room in a 65,535-octet message for the question and a signature.
pub const MAX_RRSET: usize = 64_000;
/// Owner names and record data together.
pub const MAX_ZONE: usize = 2 << 30;

/// Room for the longest key: 255 octets, all escaped.
pub type KeyBuffer = [u8; 512];

/// The key of `name`, which must be at or below `apex`. It is built from the buffer's end, since
/// a name's labels come in the opposite order.
pub fn key_of<'b>(name: NameRef<'_>, apex: NameRef<'_>, buffer: &'b mut KeyBuffer) -> &'b [u8] {
    let (mut below, mut start) = (&name.wire()[..name.wire().len() - apex.wire().len()], buffer.len());
    let mut put = |byte| {
        start -= 1;
        buffer[start] = byte;
    };
    loop {
        below = match below {
            [] => break,
            // Reverse names are made of these, and a branch that is predicted beats a length that is loaded.
            [1, byte @ 2..=255, rest @ ..] => {
                put(0);
                put(*byte);
                rest
            }
            [len, rest @ ..] => {
                let (label, rest) = rest.split_at(usize::from(*len));
                put(0);
                for &byte in label.iter().rev() {
                    // Zero ends a label, so it is escaped, in a way that keeps the order.
                    if byte <= 1 {
                        put(byte + 1);
                    }
                    put(byte.max(1));
                }
                rest
            }
        };
    }
    &buffer[start..]
}

pub fn name_of(key: &[u8], apex: NameRef<'_>) -> Name {
    let (mut name, mut label, mut escaped) = (apex.to_name(), SmallVec::<[u8; 64]>::new(), false);
    for &byte in key {
        match (std::mem::take(&mut escaped), byte) {
            (true, _) => label.push(byte - 1),
            (false, 1) => escaped = true,
            (false, 0) => {
                name.prepend(&label);
                label.clear();
            }
            (false, _) => label.push(byte),
        }
    }
    name
}

/// Eight labels of a reverse name.
const LEAD: usize = 16;

/// The first octets of a key, which settle most comparisons without reading the key.
#[derive(Clone, Copy)]
pub struct Lead([u8; LEAD]);

impl Lead {
    pub fn number(self) -> u128 {
        u128::from_be_bytes(self.0)
    }
}

pub fn lead_of(key: &[u8]) -> Lead {
    let mut lead = [0; LEAD];
    let len = key.len().min(LEAD);
    lead[..len].copy_from_slice(&key[..len]);
    Lead(lead)
}

/// Whether a name hides what is below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Plain,
    Cut,
    Dname,
}

#[derive(Clone, Copy)]
struct Entry {
    lead: Lead,
    offset: u32,
    key_len: u16,
    role: Role,
}

/// Names in key order: each key, then its RRsets.
#[derive(Default)]
struct Table {
    entries: Vec<Entry>,
    bytes: Vec<u8>,
    /// Made once all names are there.
    guide: Guide,
}

impl Table {
    /// Adds a name after all that are there.
    fn push(&mut self, key: &[u8], role: Role, rrsets: Rrsets<'_>) {
        let (offset, key_len) = (self.bytes.len() as u32, key.len() as u16);
        self.entries.push(Entry { lead: lead_of(key), offset, key_len, role });
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(rrsets.0);
    }

    fn finish(&mut self) {
        self.guide = Guide::new(self.entries.iter().map(|entry| entry.lead.number()));
        self.entries.shrink_to_fit();
        self.bytes.shrink_to_fit();
    }

    fn key(&self, entry: &Entry) -> &[u8] {
        &self.bytes[entry.offset as usize..][..entry.key_len.into()]
    }

    fn rrsets(&self, index: usize) -> Rrsets<'_> {
        let start = self.entries[index].offset as usize + usize::from(self.entries[index].key_len);
        let end = self.entries.get(index + 1).map_or(self.bytes.len(), |next| next.offset as usize);
        Rrsets(&self.bytes[start..end])
    }

    fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let (lead, number) = (lead_of(key).number(), |entry: &Entry| entry.lead.number());
        let start = self.guide.partition_point(&self.entries, number, |other| other < lead);
        if self.entries.get(start).is_none_or(|entry| number(entry) != lead) {
            return Err(start);
        }
        let end = self.guide.partition_point(&self.entries, number, |other| other <= lead);
        let found = self.entries[start..end].binary_search_by(|entry| self.key(entry).cmp(key));
        found.map(|at| start + at).map_err(|at| start + at)
    }

    /// How many octets an entry's key starts with that `key` does too.
    fn shared(&self, entry: &Entry, key: &[u8]) -> usize {
        match (entry.lead.number() ^ lead_of(key).number()).leading_zeros() as usize / 8 {
            LEAD => self.key(entry).iter().zip(key).take_while(|(a, b)| a == b).count(),
            in_leads => in_leads.min(key.len()).min(entry.key_len.into()),
        }
    }

    fn iter(&self) -> impl Iterator<Item = (&[u8], Rrsets<'_>)> {
        self.entries.iter().enumerate().map(|(index, entry)| (self.key(entry), self.rrsets(index)))
    }
}

/// Where a name stands among the static names.
pub enum Position<'n, R> {
    /// It has records, or is an empty non-terminal.
    Exact(Role, R),
    /// It is below a cut or a DNAME.
    Hidden(Role, NameRef<'n>, R),
    Absent {
        closest_encloser: NameRef<'n>,
    },
}

impl<'n, R> Position<'n, R> {
    pub fn map<T>(self, convert: impl FnOnce(R) -> T) -> Position<'n, T> {
        match self {
            Self::Exact(role, records) => Position::Exact(role, convert(records)),
            Self::Hidden(role, owner, records) => Position::Hidden(role, owner, convert(records)),
            Self::Absent { closest_encloser } => Position::Absent { closest_encloser },
        }
    }
}

pub struct Store {
    apex: Name,
    visible: Table,
    /// Names below a cut or a DNAME, which serve only as glue.
    hidden: Table,
    files: Vec<Arc<Path>>,
    has_wildcards: bool,
    pub soa_numbers: SoaNumbers,
    pub soa_ttl: u32,
    pub longest_ttl: u32,
    pub record_count: usize,
}

impl Store {
    /// A zone that has its apex and no record.
    pub fn empty(apex: NameRef<'_>) -> Self {
        let mut store = Self::unfilled(apex, Vec::new());
        store.visible.push(&[], Role::Plain, Rrsets::default());
        store
    }

    /// A store that must get its apex, and be finished, before it is searched.
    pub(super) fn unfilled(apex: NameRef<'_>, files: Vec<Arc<Path>>) -> Self {
        Self {
            apex: apex.to_name(),
            visible: Table::default(),
            hidden: Table::default(),
            files,
            has_wildcards: false,
            soa_numbers: SoaNumbers::default(),
            soa_ttl: 0,
            longest_ttl: 0,
            record_count: 0,
        }
    }

    /// Adds a name after all that are there. Returns the role of the name above that hides it, if any.
    pub(super) fn append(&mut self, key: &[u8], role: Role, rrsets: Rrsets<'_>) -> Option<Role> {
        for rrset in rrsets {
            self.longest_ttl = self.longest_ttl.max(rrset.ttl);
            self.record_count += rrset.records().count();
        }
        let last = self.visible.entries.last().filter(|last| last.role != Role::Plain);
        let hider = last.filter(|last| key.starts_with(self.visible.key(last))).map(|last| last.role);
        if hider.is_some() {
            self.hidden.push(key, role, rrsets);
        } else {
            self.has_wildcards |= key.split(|byte| *byte == 0).any(|label| label == b"*");
            self.visible.push(key, role, rrsets);
        }
        hider
    }

    /// The octets of its names and records.
    pub(super) fn size(&self) -> usize {
        self.visible.bytes.len() + self.hidden.bytes.len()
    }

    /// Readies the store for searches, once all names are there.
    pub(super) fn finish(&mut self) {
        self.visible.finish();
        self.hidden.finish();
    }

    pub fn apex(&self) -> NameRef<'_> {
        self.apex.view()
    }

    pub fn soa(&self) -> Option<Rrset<'_>> {
        self.visible.iter().next()?.1.get(Rtype::SOA)
    }

    /// RFC 9077 §3: a resolver may reuse a denial for as long as this.
    pub fn negative_ttl(&self) -> u32 {
        self.soa_ttl.min(self.soa_numbers.minimum)
    }

    /// Finds `name`, which must be at or below the apex.
    pub fn position<'n>(&self, name: NameRef<'n>) -> Position<'n, Rrsets<'_>> {
        let (table, mut buffer) = (&self.visible, [0; _]);
        // Many zones have nothing static but their apex.
        if matches!(table.entries[..], [Entry { role: Role::Plain, .. }]) && name != self.apex() {
            return Position::Absent { closest_encloser: name.suffix(self.apex()) };
        }
        let key = key_of(name, self.apex(), &mut buffer);
        let after = match table.search(key) {
            Ok(index) => return Position::Exact(table.entries[index].role, table.rrsets(index)),
            Err(after) => after,
        };
        let shared = |entry: &Entry| table.shared(entry, key);
        let ancestor = |shared: usize| {
            let unshared_labels = key[shared..].iter().filter(|byte| **byte == 0).count();
            name.ancestors().nth(unshared_labels).unwrap_or(name)
        };
        let with_next = table.entries.get(after).map_or(0, shared);
        if with_next == key.len() {
            return Position::Exact(Role::Plain, Rrsets::default());
        }
        // The apex has the least key, so there is an entry before.
        let previous = &table.entries[after - 1];
        let with_previous = shared(previous);
        if previous.role != Role::Plain && with_previous == usize::from(previous.key_len) {
            return Position::Hidden(previous.role, ancestor(with_previous), table.rrsets(after - 1));
        }
        Position::Absent { closest_encloser: ancestor(with_previous.max(with_next)) }
    }

    /// The records of the wildcard directly below `encloser`, if that name exists.
    pub fn wildcard(&self, encloser: NameRef<'_>) -> Option<Rrsets<'_>> {
        match self.position(self.has_wildcards.then(|| encloser.child(b"*"))??.view()) {
            Position::Exact(_, rrsets) => Some(rrsets),
            _ => None,
        }
    }

    /// What the file holds at exactly `name`, even below a cut.
    pub fn glue(&self, name: NameRef<'_>) -> Rrsets<'_> {
        let mut buffer = [0; _];
        let key = key_of(name, self.apex(), &mut buffer);
        let tables = [&self.hidden, &self.visible];
        tables.into_iter().find_map(|table| Some(table.rrsets(table.search(key).ok()?))).unwrap_or_default()
    }

    /// Every name that has records, the apex first.
    pub fn names(&self) -> impl Iterator<Item = (Name, Rrsets<'_>)> {
        self.visible.iter().chain(self.hidden.iter()).map(|(key, rrsets)| (name_of(key, self.apex()), rrsets))
    }

    /// Where an RRset was written; `None` for one that no file gave.
    pub fn place(&self, line: Line) -> Option<Place> {
        let file = self.files.get(usize::from(line.file)).filter(|_| line.number != 0)?;
        Some(Place { file: file.clone(), line: Some(line.number) })
    }
}
