//! The old server's zones, as they were read.

use std::sync::Arc;

use super::script::Script;
use crate::dns::{Name, NameMap, NameRef, Rrsets, Time};
use crate::files::Problem;
use crate::synth::Synth;
use crate::zone::lookup::View;
use crate::zone::store::{Position, Role, Store};

pub struct OldZone {
    pub store: Arc<Store>,
    /// The server or the file that it came from.
    pub source: String,
    pub scripts: Vec<Script>,
    /// Whether the old server has keys for it, so that its parent may have a DS.
    pub is_signed: bool,
    /// Whether the old server gives its addresses names that no transfer shows.
    pub computes_names: bool,
}

impl OldZone {
    pub fn new(store: Store, source: String, scripts: Vec<Script>) -> Self {
        Self { is_signed: store.was_signed, computes_names: false, store: store.into(), source, scripts }
    }

    pub fn apex(&self) -> Name {
        self.store.apex().to_name()
    }

    /// How many of its records cannot be served here.
    pub fn left_out(&self) -> usize {
        self.store.left_out_count + self.scripts.len()
    }

    pub fn script_warning(&self) -> Option<Problem> {
        let (first, count) = (self.scripts.first()?.owner, self.scripts.len());
        Some(Problem::warning(format_args!(
            "the answers of PowerDNS's LUA and ALIAS records are left out: {count} in {}, the first at {first}; write a [[pool]] or records for each, as in docs/tasks/migration.md",
            self.store.apex()
        )))
    }
}

#[derive(Default)]
pub struct OldZones {
    all: Vec<OldZone>,
    by_apex: NameMap<usize>,
    no_rules: Arc<Synth>,
}

impl OldZones {
    /// The zone must be new.
    pub fn add(&mut self, zone: OldZone) {
        self.by_apex.insert(zone.store.apex(), self.all.len());
        self.all.push(zone);
    }

    /// In the order in which they were added.
    pub fn all(&self) -> &[OldZone] {
        &self.all
    }

    pub fn all_mut(&mut self) -> &mut [OldZone] {
        &mut self.all
    }

    pub fn get(&self, apex: NameRef<'_>) -> Option<&OldZone> {
        self.by_apex.get(apex).map(|index| &self.all[*index])
    }

    /// The deepest zone that holds a name.
    pub fn holding(&self, name: NameRef<'_>) -> Option<&OldZone> {
        self.by_apex.enclosing(name).next().map(|index| &self.all[*index])
    }

    /// Whether the zone answers for a name of its own, which no delegation, DNAME or deeper zone hides.
    pub fn serves(&self, zone: &OldZone, name: NameRef<'_>) -> bool {
        self.holding(name).is_some_and(|holder| holder.store.apex() == zone.store.apex())
            && matches!(zone.store.position(name), Position::Exact(role, _) if role != Role::Cut)
    }

    pub fn view<'z>(&'z self, zone: &'z OldZone) -> View<'z> {
        let (store, synth) = (&zone.store, &self.no_rules);
        View { store, listed: None, synth, apex_records: Rrsets::default(), now: Time::EPOCH }
    }
}
