//! Names in key order, in pages that one version of a zone shares with the next.

use std::ops::Range;
use std::sync::Arc;

use super::key::{KeyPrefix, PREFIX_LEN, key_prefix};
use crate::dns::Rrsets;
use crate::dns::skip_index::SkipIndex;
use crate::dns::text::shared_prefix_len;

/// In a zone that will be changed, a page is split in half once it exceeds either limit. A page that is under a quarter
/// of both limits is merged with the next one.
const PAGE_NAMES: usize = if cfg!(test) { 8 } else { 512 };
const PAGE_OCTETS: usize = 128 << 10;

/// Whether a name hides what is below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Plain,
    Cut,
    Dname,
}

#[derive(Clone, Copy)]
struct Entry {
    prefix: KeyPrefix,
    offset: u32,
    key_len: u16,
    role: Role,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub octets: usize,
    pub records: usize,
    pub longest_ttl: u32,
    pub has_wildcards: bool,
}

impl Totals {
    fn of(stored: StoredName<'_>) -> Self {
        let (key, rrsets) = (stored.key(), stored.rrsets());
        Self {
            octets: key.len() + rrsets.0.len(),
            records: rrsets.map(|rrset| rrset.records().count()).sum(),
            longest_ttl: rrsets.map(|rrset| rrset.ttl).max().unwrap_or(0),
            has_wildcards: key.contains(&b'*') && key.split(|byte| *byte == 0).any(|label| label == b"*"),
        }
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            octets: self.octets + other.octets,
            records: self.records + other.records,
            longest_ttl: self.longest_ttl.max(other.longest_ttl),
            has_wildcards: self.has_wildcards || other.has_wildcards,
        }
    }
}

#[derive(Default)]
struct Page {
    entries: Vec<Entry>,
    /// Each key, then its RRsets.
    bytes: Vec<u8>,
    /// Built when the page is sealed.
    skip_index: SkipIndex,
}

impl Page {
    fn push(&mut self, key: &[u8], role: Role, rrsets: Rrsets<'_>) {
        let (offset, key_len) = (self.bytes.len() as u32, key.len() as u16);
        self.entries.push(Entry { prefix: key_prefix(key), offset, key_len, role });
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(rrsets.0);
    }

    /// Adds a run of another page's names, in one copy.
    fn append(&mut self, other: &Self, names: Range<usize>) {
        let offset =
            |index: usize| other.entries.get(index).map_or(other.bytes.len(), |entry| entry.offset as usize);
        let (from, to) = (offset(names.start) as u32, self.bytes.len() as u32);
        self.bytes.extend_from_slice(&other.bytes[offset(names.start)..offset(names.end)]);
        self.entries.extend(
            other.entries[names].iter().map(|entry| Entry { offset: entry.offset - from + to, ..*entry }),
        );
    }

    fn name_at(&self, index: usize) -> Option<StoredName<'_>> {
        (index < self.entries.len()).then_some(StoredName { page: self, index })
    }

    fn stored_names(&self) -> impl DoubleEndedIterator<Item = StoredName<'_>> {
        (0..self.entries.len()).map(|index| StoredName { page: self, index })
    }

    fn key(&self, entry: &Entry) -> &[u8] {
        &self.bytes[entry.offset as usize..][..entry.key_len.into()]
    }

    fn search(&self, key: &[u8], prefix: u128) -> Result<usize, usize> {
        let number = |entry: &Entry| entry.prefix.number();
        let start = self.skip_index.partition_point(&self.entries, number, |other| other < prefix);
        if self.entries.get(start).is_none_or(|entry| number(entry) != prefix) {
            return Err(start);
        }
        let end = self.skip_index.partition_point(&self.entries, number, |other| other <= prefix);
        let found = self.entries[start..end].binary_search_by(|entry| self.key(entry).cmp(key));
        found.map(|at| start + at).map_err(|at| start + at)
    }

    fn is_over(&self, part: usize) -> bool {
        self.entries.len() > PAGE_NAMES / part || self.bytes.len() > PAGE_OCTETS / part
    }

    /// Moves the first `count` names to a new page of exactly the right size. Shrinking this page's buffers instead
    /// would fragment the heap.
    fn take_first(&mut self, count: usize) -> Self {
        let end = self.entries.get(count).map_or(self.bytes.len(), |next| next.offset as usize);
        let (entries, bytes) = (self.entries.drain(..count).collect(), self.bytes.drain(..end).collect());
        self.entries.iter_mut().for_each(|entry| entry.offset -= end as u32);
        Self { entries, bytes, skip_index: SkipIndex::default() }
    }

    /// `None` if it has no name.
    fn seal(mut self) -> Option<Sealed> {
        let first = self.entries.first()?.prefix;
        self.skip_index = SkipIndex::new(self.entries.iter().map(|entry| entry.prefix.number()));
        self.entries.shrink_to_fit();
        self.bytes.shrink_to_fit();
        let totals = self.stored_names().map(Totals::of).fold(Totals::default(), Totals::and);
        Some(Sealed { first, totals, page: Arc::new(self) })
    }
}

/// A finished page, with a summary that can be read without touching the page's memory.
#[derive(Clone)]
struct Sealed {
    first: KeyPrefix,
    totals: Totals,
    page: Arc<Page>,
}

/// The last of `pages` that starts at or before `key`; the first, if none does.
fn page_of(pages: &[Sealed], key: &[u8], prefix: u128) -> usize {
    pages.get(1..).unwrap_or_default().partition_point(|Sealed { first, page, .. }| {
        first.number().cmp(&prefix).then_with(|| page.key(&page.entries[0]).cmp(key)).is_le()
    })
}

/// One name of a table.
#[derive(Clone, Copy)]
pub struct StoredName<'t> {
    page: &'t Page,
    index: usize,
}

impl<'t> StoredName<'t> {
    fn entry(self) -> &'t Entry {
        &self.page.entries[self.index]
    }

    pub fn key(self) -> &'t [u8] {
        self.page.key(self.entry())
    }

    pub fn role(self) -> Role {
        self.entry().role
    }

    pub fn rrsets(self) -> Rrsets<'t> {
        let Page { entries, bytes, .. } = self.page;
        let start = self.entry().offset as usize + usize::from(self.entry().key_len);
        Rrsets(&bytes[start..entries.get(self.index + 1).map_or(bytes.len(), |next| next.offset as usize)])
    }

    /// The length of the common prefix of this name's key and `key`.
    pub fn shared(self, key: &[u8]) -> usize {
        match (self.entry().prefix.number() ^ key_prefix(key).number()).leading_zeros() as usize / 8 {
            PREFIX_LEN => shared_prefix_len(self.key(), key),
            in_prefixes => in_prefixes.min(key.len()).min(self.entry().key_len.into()),
        }
    }
}

/// The neighbours of a key that is not there.
#[derive(Default)]
pub struct Gap<'t> {
    pub before: Option<StoredName<'t>>,
    pub after: Option<StoredName<'t>>,
}

#[derive(Clone)]
pub struct Table(Vec<Sealed>);

impl Table {
    pub fn first(&self) -> Option<StoredName<'_>> {
        self.0.first()?.page.name_at(0)
    }

    /// The table's only name, if it has exactly one.
    pub fn only(&self) -> Option<StoredName<'_>> {
        self.first().filter(|first| self.0.len() == 1 && first.page.entries.len() == 1)
    }

    pub fn search(&self, key: &[u8]) -> Result<StoredName<'_>, Gap<'_>> {
        let prefix = key_prefix(key).number();
        let number = page_of(&self.0, key, prefix);
        let page = &*self.0.get(number).ok_or_else(Gap::default)?.page;
        page.search(key, prefix).map(|index| StoredName { page, index }).map_err(|after| Gap {
            before: after.checked_sub(1).map(|index| StoredName { page, index }),
            after: page.name_at(after).or_else(|| self.0.get(number + 1)?.page.name_at(0)),
        })
    }

    pub fn get(&self, key: &[u8]) -> Option<Rrsets<'_>> {
        self.search(key).ok().map(StoredName::rrsets)
    }

    pub fn iter(&self) -> impl Iterator<Item = StoredName<'_>> {
        self.0.iter().flat_map(|sealed| sealed.page.stored_names())
    }

    /// The names from `key` on.
    pub fn iter_from<'t>(&'t self, key: &[u8]) -> impl Iterator<Item = StoredName<'t>> + use<'t> {
        let prefix = key_prefix(key).number();
        let pages = &self.0[page_of(&self.0, key, prefix)..];
        let start = pages.first().map_or(0, |first| first.page.search(key, prefix).unwrap_or_else(|gap| gap));
        pages.iter().enumerate().flat_map(move |(number, Sealed { page, .. })| {
            (if number == 0 { start } else { 0 }..page.entries.len()).map(|index| StoredName { page, index })
        })
    }

    /// The same names, in pages of the size that is cheap to change.
    pub fn in_pages(&self) -> Self {
        let mut pages = Rewrite::paged(None);
        self.iter().for_each(|stored| pages.push(stored.key(), stored.role(), stored.rrsets()));
        pages.finish()
    }

    pub fn totals(&self) -> Totals {
        self.0.iter().map(|sealed| sealed.totals).fold(Totals::default(), Totals::and)
    }
}

/// Writes a table in key order while reading through an older version. Unchanged pages are shared, not copied.
#[derive(Default)]
pub struct Rewrite<'t> {
    /// The old pages that are still to be read, and how many names of the first page have been read.
    old: &'t [Sealed],
    passed: usize,
    done: Vec<Sealed>,
    open: Page,
    /// If false, all names go in one page, which is the quickest to search.
    is_paged: bool,
}

impl<'t> Rewrite<'t> {
    pub fn paged(old: Option<&'t Table>) -> Self {
        let old = old.map_or(&[][..], |table| &table.0);
        Self {
            old,
            done: Vec::with_capacity(old.len() + usize::from(!old.is_empty())),
            is_paged: true,
            ..Self::default()
        }
    }

    /// The next old name.
    pub fn peek(&self) -> Option<StoredName<'t>> {
        self.old.first()?.page.name_at(self.passed)
    }

    /// If `is_wanted` accepts the key of the next old name, returns that name without copying it to the new table.
    pub fn take_if(&mut self, is_wanted: impl FnOnce(&[u8]) -> bool) -> Option<StoredName<'t>> {
        let stored = self.peek().filter(|stored| is_wanted(stored.key()))?;
        self.passed += 1;
        if self.passed == stored.page.entries.len() {
            (self.old, self.passed) = (&self.old[1..], 0);
        }
        Some(stored)
    }

    /// Keeps the old names before `end`, or all that are left.
    fn keep(&mut self, end: Option<&[u8]>) {
        while !self.old.is_empty() {
            if self.passed == 0 && (self.open.entries.is_empty() || self.open.is_over(4)) {
                let whole =
                    end.map_or(self.old.len(), |key| page_of(self.old, key, key_prefix(key).number()));
                self.done.extend(self.open.take_first(self.open.entries.len()).seal());
                self.done.extend_from_slice(&self.old[..whole]);
                self.old = &self.old[whole..];
            }
            let Some(Sealed { page, .. }) = self.old.first() else { return };
            let before = |key| page.search(key, key_prefix(key).number()).unwrap_or_else(|gap| gap);
            let until = end.map_or(page.entries.len(), before).max(self.passed);
            // A table that was written whole has one page of any size.
            for start in (self.passed..until).step_by(PAGE_NAMES) {
                self.open.append(page, start..until.min(start + PAGE_NAMES));
                self.split();
            }
            if until < page.entries.len() {
                self.passed = until;
                return;
            }
            (self.old, self.passed) = (&self.old[1..], 0);
        }
    }

    /// Keeps the old names before `key`, then removes and returns the old name at `key`, if there is one.
    pub fn remove(&mut self, key: &[u8]) -> Option<StoredName<'t>> {
        self.keep(Some(key));
        self.take_if(|next| next == key)
    }

    /// Adds a name after all that have been written.
    pub fn push(&mut self, key: &[u8], role: Role, rrsets: Rrsets<'_>) {
        self.open.push(key, role, rrsets);
        // Every change gives the apex a new serial, so it has a page to itself.
        if self.is_paged && key.is_empty() {
            self.done.extend(self.open.take_first(1).seal());
        }
        self.split();
    }

    /// Splits a full page in half. Splitting off only the excess would leave a few names that merge with the next page
    /// and overfill that one in turn.
    fn split(&mut self) {
        while self.is_paged && self.open.is_over(1) && self.open.entries.len() > 1 {
            self.done.extend(self.open.take_first(self.open.entries.len() / 2).seal());
        }
    }

    /// The last name written.
    pub fn last(&self) -> Option<StoredName<'_>> {
        self.open.stored_names().next_back().or_else(|| self.done.last()?.page.stored_names().next_back())
    }

    pub fn finish(mut self) -> Table {
        self.keep(None);
        self.done.extend(self.open.seal());
        Table(self.done)
    }
}
