//! The static records of all lists together, in one store for each zone.
//!
//! When only a small share of the rows changes, only the old and new names of those rows are packed again.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::list::{Delegation, List};
use super::pack::{Context, Packer, RecordKind, Source};
use crate::dns::rrset::Line;
use crate::dns::{Name, NameMap, NameRef};
use crate::files::repeated_warnings::RepeatedWarnings;
use crate::files::{Problem, Problems};
use crate::synth::Served;
use crate::synth::pool::Clash;
use crate::zone::store::Store;

/// Everything is packed again once the old and new versions of the changed lists hold more than a quarter of the names.
const LARGE_CHANGE: usize = if cfg!(test) { 0 } else { 4 };

#[derive(Clone, Default)]
pub struct Records {
    pub stores: NameMap<Arc<Store>>,
    /// The rows that are left out because they clash with another. A line's file is the index of its list.
    pub losers: BTreeMap<Line, Problem>,
    /// The lists that these records were built from.
    lists: Vec<Arc<List>>,
    files: Arc<[Arc<Path>]>,
}

/// The names to pack, and the rows that give them records.
struct Batch<'a> {
    served: &'a Served,
    /// `None` is every name.
    wanted: Option<Wanted>,
    zones: NameMap<Packer>,
}

#[derive(Default)]
struct Wanted {
    names: NameMap<()>,
    parents: NameMap<()>,
}

impl Records {
    /// `old` must be for the same zones. The error is the list that makes a zone too large.
    pub fn new(
        lists: Vec<Arc<List>>,
        old: Option<&Self>,
        served: &Served,
        warnings: &mut Problems,
    ) -> Result<Self, Clash> {
        let files: Arc<[_]> = lists.iter().map(|list| list.file.clone()).collect();
        let mut batch = Batch { served, wanted: None, zones: NameMap::default() };
        let mut records = Self { lists, files, ..Self::default() };
        if let Some(old) = old.filter(|old| old.files == records.files) {
            let changed = old.lists.iter().zip(&records.lists).filter(|(was, is)| !Arc::ptr_eq(was, is));
            let changed: Vec<_> = changed.flat_map(|(was, is)| [was, is]).collect();
            if changed.is_empty() {
                return Ok(old.clone());
            }
            if LARGE_CHANGE * count_names(changed.iter().copied()) <= count_names(&records.lists) {
                changed.into_iter().for_each(|list| batch.want(list, |_| true));
                // Recheck the rows that were left out, since the rows that they clashed with may be gone.
                batch.want_rows(&old.lists, &old.losers);
                (records.stores, records.files) = (old.stores.clone(), old.files.clone());
            }
        }
        let mut repeats = RepeatedWarnings::default();
        loop {
            let mut losers = records.pack(batch, &mut repeats, warnings)?;
            if losers.is_empty() {
                repeats.sum_up(warnings);
                return Ok(records);
            }
            batch = Batch { served, wanted: None, zones: NameMap::default() };
            batch.want_rows(&records.lists, &losers);
            records.losers.append(&mut losers);
        }
    }

    /// Returns the rows that were found to clash.
    fn pack(
        &mut self,
        mut batch: Batch<'_>,
        repeats: &mut RepeatedWarnings,
        warnings: &mut Problems,
    ) -> Result<BTreeMap<Line, Problem>, Clash> {
        for (file, list) in (0..).zip(&self.lists) {
            batch.gather(list, file, |number| !self.losers.contains_key(&Line { file, number }));
        }
        let mut packers: Vec<_> = batch.zones.into_values().collect();
        // The largest first, while the others take the least memory.
        packers.sort_by(|a, b| b.size().cmp(&a.size()).then_with(|| a.apex().cmp(&b.apex())));
        let mut context =
            Context { lists: &self.lists, files: &self.files, repeats, warnings, losers: BTreeMap::new() };
        for packer in packers {
            let base = self.stores.get(packer.apex()).cloned();
            let store = Arc::new(packer.finish(base.as_deref(), &mut context)?);
            self.stores.insert(store.apex(), store.clone());
        }
        Ok(context.losers)
    }
}

fn count_names<'l>(lists: impl IntoIterator<Item = &'l Arc<List>>) -> usize {
    lists.into_iter().map(|list| list.size.names).sum()
}

/// Calls `visit` for each owner name that the chosen rows of a list give a record. It also passes the row's index among
/// the list's hosts or delegations.
pub fn each_owner(
    list: &List,
    served: &Served,
    is_chosen: impl Fn(u32) -> bool,
    is_near: impl Fn(&Delegation) -> bool,
    mut visit: impl FnMut(&Name, RecordKind, u32),
) {
    for (index, host) in (0..).zip(&list.hosts).filter(|(_, host)| is_chosen(host.line)) {
        served
            .classless
            .pointer_owners(host.address)
            .for_each(|owner| visit(&owner, RecordKind::Pointer, index));
        if host.has_forward {
            visit(&host.name(), RecordKind::Address, index);
        }
    }
    for (index, row) in (0..).zip(&list.delegations).filter(|(_, row)| is_chosen(row.line) && is_near(row)) {
        if row.parent().is_none_or(|parent| served.contains(parent.view())) {
            row.cuts().for_each(|owner| visit(&owner, RecordKind::Cut, index));
            row.aliases().for_each(|owner| visit(&owner, RecordKind::Alias, index));
        }
    }
}

/// Notes a row's record for the zone that holds it, if that is served.
fn put(zones: &mut NameMap<Packer>, served: &Served, owner: NameRef<'_>, kind: RecordKind, source: Source) {
    // A cut belongs to the zone above it, even if this server has the zone below it too.
    let within =
        owner.parent().filter(|_| matches!(kind, RecordKind::Cut | RecordKind::Alias)).unwrap_or(owner);
    if let Some(apex) = served.zone_of(within) {
        zones.get_or_insert(apex, || Packer::new(apex)).add(owner, source);
    }
}

impl Batch<'_> {
    /// Marks the names of the chosen rows to be packed again.
    fn want(&mut self, list: &List, is_chosen: impl Fn(u32) -> bool) {
        let wanted = self.wanted.get_or_insert_default();
        each_owner(
            list,
            self.served,
            is_chosen,
            |_| true,
            |owner, kind, _| {
                wanted.names.insert(owner.view(), ());
                wanted.parents.insert(owner.view().parent().unwrap_or(NameRef::ROOT), ());
                put(
                    &mut self.zones,
                    self.served,
                    owner.view(),
                    kind,
                    Source { kind: RecordKind::Nothing, list: 0, index: 0 },
                );
            },
        );
    }

    fn want_rows(&mut self, lists: &[Arc<List>], rows: &BTreeMap<Line, Problem>) {
        for (file, list) in (0..).zip(lists).filter(|_| !rows.is_empty()) {
            self.want(list, |number| rows.contains_key(&Line { file, number }));
        }
    }

    /// Notes what the chosen rows of a list give the wanted names.
    fn gather(&mut self, list: &List, file: u16, is_chosen: impl Fn(u32) -> bool) {
        let wanted = self.wanted.as_ref();
        // A delegation can have 129 names, so filter by their common parent first. Only a zone that the customer has
        // named with `classless` can have a different parent.
        let is_near = |row: &Delegation| {
            let has_parent = |wanted: &Wanted| {
                row.parent().is_none_or(|parent| wanted.parents.get(parent.view()).is_some())
            };
            row.classless.is_some() || wanted.is_none_or(has_parent)
        };
        each_owner(list, self.served, is_chosen, is_near, |owner, kind, index| {
            if wanted.is_none_or(|wanted| wanted.names.get(owner.view()).is_some()) {
                put(&mut self.zones, self.served, owner.view(), kind, Source { kind, list: file, index });
            }
        });
    }
}
