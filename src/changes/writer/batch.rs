//! One transaction, and the zones as they will be once it is committed.

use std::collections::HashMap;
use std::sync::Arc;

use crate::changes::database::{Database, Manifest, Result, Source};
use crate::changes::entry::{Author, Entry, Revision};
use crate::changes::overlay;
use crate::dns::{Name, Time};
use crate::site::change_position::Position;
use crate::site::{Changes, Site, Zone};

pub struct Batch<'w> {
    pub database: &'w Database,
    pub manifest: &'w mut Manifest,
    /// The site, with all changes so far applied.
    pub site: &'w mut Site,
    pub run: u64,
    pub now: Time,
    /// The zones as they were before, to be put back if the transaction fails.
    pub replaced: HashMap<Name, Arc<Zone>>,
}

impl Batch<'_> {
    pub fn zone(&self, apex: &Name) -> Option<&Arc<Zone>> {
        self.site.zones.get(apex.view())
    }

    /// Builds the entry for the next position in the log.
    pub fn entry(&self, author: Author, revisions: Vec<Revision>) -> Result<Entry> {
        let position = Position { number: self.database.position()?.number + 1, run: self.run };
        Ok(Entry::new(position, self.now.micros(), author, revisions))
    }

    /// Writes entries to the change store, and brings their zones up to date.
    pub fn append(&mut self, entries: &mut [Entry], source: Source) -> Result<()> {
        entries.iter_mut().try_for_each(|entry| self.database.append(entry, source))?;
        let revisions = || entries.iter().filter(|entry| !entry.is_copy).flat_map(|entry| &entry.revisions);
        self.manifest
            .add(revisions().filter(|revision| revision.to.sum != 0).map(|revision| revision.apex))?;
        let mut owners = HashMap::<_, Vec<_>>::new();
        for Revision { apex, steps, .. } in revisions() {
            owners.entry(apex).or_default().extend(steps.iter().map(|step| step.owner.view()));
        }
        for (apex, owners) in owners {
            if let Some(zone) = self.zone(apex).filter(|zone| matches!(zone.changes, Changes::Applied(_))) {
                let changed = overlay::apply_some(self.database, zone, owners.into_iter())?;
                let old = zone.clone();
                self.replaced.entry(*apex).or_insert(old);
                self.site.zones.insert(apex.view(), Arc::new(changed));
            }
        }
        Ok(())
    }
}
