//! Turns the rows that concern one zone into a store.
//!
//! Until the store is built, each name holds only a reference to its row. That saves memory, since one delegation's
//! name servers can appear at many names.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use super::list::{Delegation, Host, List};
use crate::dns::rrset::{Line, pack};
use crate::dns::{Name, NameRef, Rrsets, Rtype, layout};
use crate::files::repeated_warnings::RepeatedWarnings;
use crate::files::{Place, Problem, Problems};
use crate::synth::pool::Clash;
use crate::zone::store::key::{key_of, name_of};
use crate::zone::store::{Draft, MAX_RRSET, MAX_ZONE, Role, Sent, Store};

const SPARE_ITEMS: usize = 1 << 18;
/// What a record takes in a message, besides its data.
const RECORD_OVERHEAD: usize = 12;

/// Which kind of record a row gives a name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RecordKind {
    Cut,
    /// An RFC 2317 CNAME.
    Alias,
    Pointer,
    Address,
    /// No record. It forces the name to be packed again, even if no row gives it a record any more.
    Nothing,
}

/// A row, by its list and its index among that list's hosts or delegations.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source {
    pub kind: RecordKind,
    pub list: u16,
    pub index: u32,
}

struct Item {
    offset: u32,
    key_len: u16,
    source: Source,
}

pub struct Packer {
    apex: Name,
    items: Vec<Item>,
    keys: Vec<u8>,
    /// The row at which the names exceeded the size limit of a zone.
    overflow: Option<Source>,
}

pub struct Context<'a> {
    pub lists: &'a [Arc<List>],
    pub files: &'a Arc<[Arc<Path>]>,
    pub repeats: &'a mut RepeatedWarnings,
    pub warnings: &'a mut Problems,
    /// The rows that clash with an earlier one. Their names must be packed again without them.
    pub losers: BTreeMap<Line, Problem>,
}

/// One record, and the row that gave it.
type Record = (Rtype, Vec<u8>, Line);

impl Packer {
    pub fn new(apex: NameRef<'_>) -> Self {
        Self { apex: apex.to_name(), items: Vec::new(), keys: Vec::new(), overflow: None }
    }

    pub fn apex(&self) -> NameRef<'_> {
        self.apex.view()
    }

    pub fn size(&self) -> usize {
        self.items.len()
    }

    pub fn add(&mut self, owner: NameRef<'_>, source: Source) {
        if self.keys.len() > MAX_ZONE {
            self.overflow.get_or_insert(source);
            return;
        }
        let mut buffer = [0; _];
        let key = key_of(owner, self.apex.view(), &mut buffer);
        self.items.push(Item { offset: self.keys.len() as u32, key_len: key.len() as u16, source });
        self.keys.extend_from_slice(key);
    }

    /// Builds a store from the names that were added. All other names of `base` are kept.
    pub fn finish(mut self, base: Option<&Store>, context: &mut Context<'_>) -> Result<Store, Clash> {
        let (apex, files) = (self.apex, context.files.clone());
        let too_large = |list: u16| Clash {
            list: Some(list),
            problem: Place::file(&files[usize::from(list)])
                .error(format_args!("the lists give {apex} more than 2 GiB of records")),
        };
        self.overflow.map_or(Ok(()), |source| Err(too_large(source.list)))?;
        let key = |item: &Item| &self.keys[item.offset as usize..][..item.key_len.into()];
        // Sort in reverse, so that items are taken from the end and their memory can be freed as the store grows.
        self.items.sort_unstable_by(|a, b| key(b).cmp(key(a)).then(a.source.cmp(&b.source)));
        // Pages make it cheap to change one list's names and keep the others. A single page is quicker to search.
        let mut store = match base.is_some() || context.lists.len() > 1 {
            true => Draft::paged(apex.view(), files.clone(), base),
            false => Draft::whole(apex.view(), files.clone()),
        };
        let (room, mut packed) = (MAX_ZONE.saturating_sub(base.map_or(0, Store::size)), Vec::new());
        while let Some(node) = self.items.chunk_by(|a, b| key(a) == key(b)).next_back() {
            let (key, list, left) = (key(&node[0]), node[0].source.list, self.items.len() - node.len());
            let owner = || name_of(key, apex.view());
            let mut records = context.records(&owner, node);
            records.sort_by_key(|(rtype, _, line)| (*rtype, *line));
            packed.clear();
            for rrset in records.chunk_by(|a, b| a.0 == b.0) {
                context.pack_rrset(&owner, rrset, &mut packed);
            }
            let role = if Rrsets(&packed).get(Rtype::NS).is_some() { Role::Cut } else { Role::Plain };
            store.put(key, role, Sent { served: Rrsets(&packed), ..Sent::default() });
            if store.size > room {
                return Err(too_large(list));
            }
            self.items.truncate(left);
            if self.items.capacity() > left + SPARE_ITEMS {
                self.items.shrink_to_fit();
            }
        }
        Ok(store.finish())
    }
}

impl<'a> Context<'a> {
    fn place(&self, line: Line) -> Place {
        self.lists[usize::from(line.file)].place(line.number)
    }

    fn lose(&mut self, line: Line, cause: impl Display) {
        let problem = self.place(line).error(cause);
        self.losers.entry(line).or_insert(problem);
    }

    fn host(&self, source: Source) -> (&'a Host, Line) {
        let row = &self.lists[usize::from(source.list)].hosts[source.index as usize];
        (row, Line { file: source.list, number: row.line })
    }

    fn delegation(&self, source: Source) -> (&'a Delegation, Line) {
        let row = &self.lists[usize::from(source.list)].delegations[source.index as usize];
        (row, Line { file: source.list, number: row.line })
    }

    /// The records of one name. `items` must be sorted by source. A delegation at the name hides any hosts there.
    fn records(&mut self, owner: &dyn Fn() -> Name, items: &[Item]) -> Vec<Record> {
        let kind = items[0].source.kind;
        let sources = items.iter().map(|item| item.source);
        if matches!(kind, RecordKind::Cut | RecordKind::Alias) {
            let rows = sources.filter(|source| source.kind == kind).map(|source| self.delegation(source));
            let rows = rows.collect();
            return if kind == RecordKind::Cut { self.cut(owner, rows) } else { self.alias(&owner(), rows) };
        }
        let hosts = sources
            .filter(|source| source.kind != RecordKind::Nothing)
            .map(|source| (source.kind, self.host(source)));
        let (mut records, mut first_pointer) = (Vec::new(), None);
        for (kind, (host, line)) in hosts.collect::<Vec<_>>() {
            let (rtype, data) = if kind == RecordKind::Pointer {
                (Rtype::PTR, host.name.to_vec())
            } else {
                layout::address_record(host.address)
            };
            records.push((rtype, data, line));
            let (first, first_line) = *first_pointer.get_or_insert((host, line));
            if kind == RecordKind::Pointer && first.name != host.name {
                let (place, theirs) = (self.place(line), self.place(first_line));
                let cause = format_args!(
                    "{} gets two names: {} here, and {} at {theirs}; if the rows are of different VRFs or views, pick one with `only`",
                    host.address,
                    host.name(),
                    first.name()
                );
                self.repeats.warn(self.warnings, "addresses with two names", &place, cause);
            }
        }
        records
    }

    /// The NS and DS records at a zone cut. Rows for the same prefix are combined, and the longest prefix wins.
    fn cut(&mut self, owner: &dyn Fn() -> Name, mut rows: Vec<(&Delegation, Line)>) -> Vec<Record> {
        let (first, first_line) = rows[0];
        if first.classless_zone().is_some() {
            for (_, line) in rows.extract_if(.., |(row, _)| row.prefix != first.prefix) {
                let theirs = self.place(first_line);
                self.lose(
                    line,
                    format_args!("{} is already the zone of {}, at {theirs}", owner(), first.prefix),
                );
            }
        }
        keep_smallest(&mut rows);
        let mut records = Vec::new();
        for (row, line) in &rows {
            records.extend(row.servers().map(|server| (Rtype::NS, server.to_vec(), *line)));
            records.extend(row.ds.iter().map(|ds| (Rtype::DS, ds.to_vec(), *line)));
        }
        if records.iter().all(|record| record.0 == Rtype::DS) {
            for (_, _, line) in records.drain(..) {
                self.lose(line, "ds: no row gives this prefix its name servers");
            }
        }
        records
    }

    /// RFC 2317 §4.
    fn alias(&mut self, owner: &Name, mut rows: Vec<(&Delegation, Line)>) -> Vec<Record> {
        keep_smallest(&mut rows);
        let ((first, first_line), zone) = (rows[0], rows[0].0.classless_zone().unwrap_or(Name::ROOT));
        for (_, line) in rows[1..].iter().filter(|(row, _)| row.classless_zone() != Some(zone)) {
            let theirs = self.place(first_line);
            self.lose(
                *line,
                format_args!(
                    "{} already has the zone {zone}, at {theirs}; give all of its rows the same `classless`",
                    first.prefix
                ),
            );
        }
        let target = owner.view().labels().next().and_then(|octet| zone.view().child(octet));
        target.map(|target| (Rtype::CNAME, target.wire().to_vec(), first_line)).into_iter().collect()
    }

    /// `records` are in the order of their rows.
    fn pack_rrset(&mut self, owner: &dyn Fn() -> Name, records: &[Record], packed: &mut Vec<u8>) {
        let (rtype, _, first_line) = records[0];
        let (mut data, mut seen, mut size, mut ttl) = (Vec::new(), HashSet::new(), 0, u32::MAX);
        for (_, one, line) in records {
            if records.len() > 1 && seen.contains(one) {
                continue;
            }
            if size + one.len() + RECORD_OVERHEAD > MAX_RRSET {
                let theirs = self.place(first_line);
                self.lose(
                    *line,
                    format_args!(
                        "the rows from {theirs} on give {} more {rtype} records than fit in 64,000 octets",
                        owner()
                    ),
                );
                continue;
            }
            seen.extend((records.len() > 1).then_some(one));
            data.push(&one[..]);
            size += one.len() + RECORD_OVERHEAD;
            ttl = ttl.min(self.lists[usize::from(line.file)].settings.ttl);
        }
        data.sort_unstable();
        pack(rtype, ttl, first_line, &data, |part| packed.extend_from_slice(part));
    }
}

fn keep_smallest(rows: &mut Vec<(&Delegation, Line)>) {
    let longest = rows.iter().map(|(row, _)| row.prefix.prefix_len()).max();
    rows.retain(|(row, _)| Some(row.prefix.prefix_len()) == longest);
}
