//! The old server's zones, as they were read.

use std::sync::Arc;

use crate::dns::message::Record;
use crate::dns::{Name, NameMap, NameRef, Rrsets, Time};
use crate::files::Problem;
use crate::synth::Synth;
use crate::zone::lookup::View;
use crate::zone::store::Store;

pub struct OldZone {
    pub store: Arc<Store>,
    /// The server or the file that it came from.
    pub source: String,
    /// PowerDNS's LUA and ALIAS records, which stand for answers that it computes.
    pub scripts: Vec<Record>,
}

impl OldZone {
    pub fn apex(&self) -> Name {
        self.store.apex().to_name()
    }

    pub fn script_warning(&self) -> Option<Problem> {
        let (first, count) = (self.scripts.first()?.owner, self.scripts.len());
        Some(Problem::warning(format_args!(
            "the answers of PowerDNS's LUA and ALIAS records are left out: {count} in {}, the first at {first}; write a [[pool]] or records for each, as in docs/migration.md",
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

    pub fn get(&self, apex: NameRef<'_>) -> Option<&OldZone> {
        self.by_apex.get(apex).map(|index| &self.all[*index])
    }

    /// The deepest zone that holds a name.
    pub fn holding(&self, name: NameRef<'_>) -> Option<&OldZone> {
        self.by_apex.enclosing(name).next().map(|index| &self.all[*index])
    }

    pub fn view<'z>(&'z self, zone: &'z OldZone) -> View<'z> {
        let (store, synth) = (&zone.store, &self.no_rules);
        View { store, listed: None, synth, apex_records: Rrsets::default(), now: Time::EPOCH }
    }
}
