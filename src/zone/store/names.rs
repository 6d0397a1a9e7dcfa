//! A finished store, and what can be asked of it.

use std::path::Path;
use std::sync::Arc;

use super::key::{key_of, name_of};
use super::table::{Gap, Role, StoredName, Table};
use crate::dns::rrset::{Line, SoaNumbers};
use crate::dns::{Name, NameRef, Rrset, Rrsets, Rtype};
use crate::files::Place;
use crate::files::checksum::Checksum;

/// Leaves room in a 65,535-octet message for the question and a signature.
pub const MAX_RRSET: usize = 64_000;
/// Owner names and record data together.
pub const MAX_ZONE: usize = 2 << 30;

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

/// What a primary has sent for one name.
#[derive(Clone, Copy, Default)]
pub struct Sent<'s> {
    pub served: Rrsets<'s>,
    /// Records that are served with the lower TTL of another record in their RRset. Each is stored here as a separate
    /// RRset, with the TTL that it was sent with.
    pub longer_lived: Rrsets<'s>,
    /// Records that are too faulty to serve. Each of these is also stored as a separate RRset.
    pub left_out: Rrsets<'s>,
}

impl<'s> Sent<'s> {
    /// The served records, each with the TTL that it was sent with.
    pub fn records(self) -> impl Iterator<Item = (Rrset<'s>, &'s [u8])> {
        let mut longer = self.longer_lived.peekable();
        let all = self.served.flat_map(|rrset| rrset.records().map(move |data| (rrset, data)));
        // `served` and `longer_lived` list their records in the same order.
        all.map(move |(rrset, data)| {
            (longer.next_if(|one| (one.rtype, one.first()) == (rrset.rtype, data)).unwrap_or(rrset), data)
        })
    }
}

pub struct Store {
    pub(super) apex: Name,
    pub(super) visible: Table,
    /// Names below a cut or a DNAME, which serve only as glue.
    pub(super) hidden: Table,
    /// Queries never read these two tables. They keep the zone exactly as the primary sent it, so
    /// that the next IXFR applies cleanly.
    pub(super) longer_lived: Table,
    pub(super) left_out: Table,
    pub(super) files: Arc<[Arc<Path>]>,
    pub(super) has_wildcards: bool,
    pub soa_numbers: SoaNumbers,
    pub soa_ttl: u32,
    pub longest_ttl: u32,
    pub record_count: usize,
    pub left_out_count: usize,
    /// Whether its file or its primary had keys or signatures, which were dropped.
    pub was_signed: bool,
}

impl Store {
    /// The octets of its names and records.
    pub fn size(&self) -> usize {
        [&self.visible, &self.hidden, &self.left_out].iter().map(|table| table.totals().octets).sum()
    }

    /// The same zone, split into pages so that later versions can share most of its memory. `changes` is the path of
    /// the change store, which is reported as the source of changed records.
    pub fn for_changes(&self, changes: &Path) -> Self {
        let [visible, hidden] = [&self.visible, &self.hidden].map(Table::in_pages);
        let (longer_lived, left_out) = (self.longer_lived.clone(), self.left_out.clone());
        let files = self.files.iter().cloned().chain([changes.into()]).collect();
        Self { visible, hidden, longer_lived, left_out, files, ..*self }
    }

    pub fn apex(&self) -> NameRef<'_> {
        self.apex.view()
    }

    pub fn soa(&self) -> Option<Rrset<'_>> {
        self.visible.first()?.rrsets().get(Rtype::SOA)
    }

    pub fn name_servers(&self) -> impl Iterator<Item = Name> {
        self.glue(self.apex()).get(Rtype::NS).into_iter().flat_map(crate::dns::layout::targets)
    }

    /// RFC 9077 §3: a resolver may reuse a denial for as long as this.
    pub fn negative_ttl(&self) -> u32 {
        self.soa_ttl.min(self.soa_numbers.minimum)
    }

    /// Finds `name`, which must be at or below the apex.
    pub fn position<'n>(&self, name: NameRef<'n>) -> Position<'n, Rrsets<'_>> {
        // A fast path: in many zones, the apex is the only static name.
        if self.visible.only().is_some_and(|apex| apex.role() == Role::Plain) && name != self.apex() {
            return Position::Absent { closest_encloser: name.suffix(self.apex()) };
        }
        let mut buffer = [0; _];
        let key = key_of(name, self.apex(), &mut buffer);
        let Gap { before, after } = match self.visible.search(key) {
            Ok(stored) => return Position::Exact(stored.role(), stored.rrsets()),
            Err(gap) => gap,
        };
        let ancestor = |shared: usize| {
            let unshared_labels = key[shared..].iter().filter(|byte| **byte == 0).count();
            name.ancestors().nth(unshared_labels).unwrap_or(name)
        };
        let [with_previous, with_next] =
            [before, after].map(|stored| stored.map_or(0, |stored| stored.shared(key)));
        if with_next == key.len() {
            return Position::Exact(Role::Plain, Rrsets::default());
        }
        match before.filter(|above| above.role() != Role::Plain && with_previous == above.key().len()) {
            Some(above) => Position::Hidden(above.role(), ancestor(with_previous), above.rrsets()),
            None => Position::Absent { closest_encloser: ancestor(with_previous.max(with_next)) },
        }
    }

    /// Whether a label under the parent of `start` begins with the first label of `start`.
    pub fn has_label_starting(&self, start: NameRef<'_>) -> bool {
        let mut buffer = [0; _];
        let Some((_, unended)) = key_of(start, self.apex(), &mut buffer).split_last() else { return true };
        let after = self.visible.search(unended).map_or_else(|gap| gap.after, Some);
        after.is_some_and(|stored| stored.shared(unended) == unended.len())
    }

    /// The records of the wildcard directly below `encloser`, if that name exists.
    pub fn wildcard(&self, encloser: NameRef<'_>) -> Option<Rrsets<'_>> {
        match self.position(self.has_wildcards.then(|| encloser.child(b"*"))??.view()) {
            Position::Exact(_, rrsets) => Some(rrsets),
            _ => None,
        }
    }

    /// The records at exactly `name`, even below a zone cut.
    pub fn glue(&self, name: NameRef<'_>) -> Rrsets<'_> {
        self.at(key_of(name, self.apex(), &mut [0; _]))
    }

    /// As [`Self::glue`], by key.
    pub fn at(&self, key: &[u8]) -> Rrsets<'_> {
        self.hidden.get(key).or_else(|| self.visible.get(key)).unwrap_or_default()
    }

    pub fn sent(&self, key: &[u8]) -> Sent<'_> {
        self.with_side_tables(key, self.at(key))
    }

    fn with_side_tables<'s>(&'s self, key: &[u8], served: Rrsets<'s>) -> Sent<'s> {
        let [longer_lived, left_out] =
            [&self.longer_lived, &self.left_out].map(|table| table.get(key).unwrap_or_default());
        Sent { served, longer_lived, left_out }
    }

    fn stored_names(&self) -> impl Iterator<Item = StoredName<'_>> {
        self.visible.iter().chain(self.hidden.iter())
    }

    /// A checksum of all served records. It does not depend on which file or line a record comes from.
    pub fn checksum(&self) -> u64 {
        let of_name = |stored: StoredName<'_>| {
            let of_rrset = |rrset: Rrset<'_>| {
                let mut sum = Checksum::default();
                sum.bytes(stored.key()).number(rrset.rtype.to_int()).number(rrset.ttl);
                rrset.records().fold(&mut sum, |sum, data| sum.bytes(data)).finish()
            };
            stored.rrsets().map(of_rrset).fold(0, u64::wrapping_add)
        };
        self.stored_names().map(of_name).fold(0, u64::wrapping_add)
    }

    /// Every name that has records, the apex first.
    pub fn names(&self) -> impl Iterator<Item = (Name, Rrsets<'_>)> {
        self.stored_names().map(|stored| (name_of(stored.key(), self.apex()), stored.rrsets()))
    }

    /// The names at and below `top` that have records, in canonical order, from `start` on. Both must be in the zone.
    pub fn names_within<'s>(
        &'s self,
        top: NameRef<'_>,
        start: NameRef<'_>,
    ) -> impl Iterator<Item = (Name, Rrsets<'s>)> + use<'s> {
        let [top, start] = [top, start].map(|name| key_of(name, self.apex(), &mut [0; _]).to_vec());
        let [mut visible, mut hidden] =
            [&self.visible, &self.hidden].map(|table| table.iter_from((&start).max(&top)).peekable());
        let next = move || {
            let is_first = |own: &StoredName<'_>| visible.peek().is_none_or(|other| own.key() < other.key());
            hidden.next_if(is_first).or_else(|| visible.next())
        };
        let stored_names = std::iter::from_fn(next).take_while(move |stored| stored.key().starts_with(&top));
        stored_names
            .filter(|stored| !stored.rrsets().0.is_empty())
            .map(|stored| (name_of(stored.key(), self.apex()), stored.rrsets()))
    }

    /// The names that have a PTR record for `host`. This reads the whole zone.
    pub fn pointers_to(&self, host: NameRef<'_>) -> impl Iterator<Item = Name> {
        let is_host = move |data: &[u8]| data.eq_ignore_ascii_case(host.wire());
        let points_there = move |stored: &StoredName<'_>| {
            stored.rrsets().get(Rtype::PTR).is_some_and(|own| own.records().any(is_host))
        };
        self.visible.iter().filter(points_there).map(|stored| name_of(stored.key(), self.apex()))
    }

    pub fn left_out(&self) -> impl Iterator<Item = (Name, Rrset<'_>)> {
        self.left_out
            .iter()
            .flat_map(move |stored| stored.rrsets().map(move |one| (name_of(stored.key(), self.apex()), one)))
    }

    /// Every name that a primary has sent records for, the apex first.
    pub fn all_sent(&self) -> impl Iterator<Item = (Name, Sent<'_>)> {
        let served = self.stored_names().map(|stored| (stored.key(), stored.rrsets()));
        let others = self.left_out.iter().map(StoredName::key).filter(|key| self.at(key).0.is_empty());
        let all = served.chain(others.map(|key| (key, Rrsets::default())));
        all.map(|(key, served)| (name_of(key, self.apex()), self.with_side_tables(key, served)))
    }

    /// Where an RRset was written; `None` for one that no file gave.
    pub fn place(&self, line: Line) -> Option<Place> {
        if line == Line::CHANGED {
            return self.files.last().map(Place::file);
        }
        let file = self.files.get(usize::from(line.file)).filter(|_| line.number != 0)?;
        Some(Place { file: file.clone(), line: Some(line.number) })
    }
}
