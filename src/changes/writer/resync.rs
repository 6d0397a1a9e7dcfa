//! Brings whole zones in sync with the change store: at start-up, at a reload, and after a fault of the store.

use std::collections::HashMap;
use std::path::{Path, absolute};
use std::sync::Arc;

use super::state::Writer;
use super::storage::{Access, Storage};
use crate::changes::database::{Error, Result, Source};
use crate::changes::entry::{Author, Revision, Step, Version};
use crate::changes::overlay::{self, later, takes_changes};
use crate::dns::Name;
use crate::site::{Applied, Changes, Site, Zone};

/// The zones whose changes are read from the change store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reread {
    All,
    /// Only the zones whose file is new. The others keep the records that are in service.
    Edited,
}

impl Writer {
    /// Puts a newly loaded site in service with its changes, including those that were made during the load.
    pub fn adopt(&mut self, mut site: Site) -> Arc<Site> {
        if !self.live.site.load().config.takes_changes() {
            self.role.has_surveyed = false;
        }
        let wanted = site.config.changes.as_ref().map(|changes| changes.store.clone());
        match (wanted, &self.storage) {
            (None, _) => self.storage = None,
            (Some(path), Some(Storage { path: own, access: Access::Writable(_), .. })) => {
                if absolute(&path).ok() != absolute(own).ok() {
                    tracing::warn!(
                        "`store` has changed, which needs a restart; move the change store while the server is stopped"
                    );
                }
                self.resync(&mut site, Reread::Edited);
            }
            (Some(path), _) => self.reopen(&mut site, &path),
        }
        site.progress = self.progress(&site);
        let site = Arc::new(site);
        self.live.site.store(site.clone());
        // If the channel is full, a NOTIFY is already pending.
        let _ = self.announce.try_send(());
        site
    }

    pub(super) fn reopen(&mut self, site: &mut Site, path: &Path) {
        // The old lock must be released before the change store is opened again.
        self.storage = None;
        self.role.has_surveyed = false;
        match &self.storage.insert(Storage::open(path)).access {
            Access::Writable(_) => {}
            Access::ReadOnly(_, cause) => {
                let cause = Error::Failed(cause.to_string());
                self.note_fault(site, &cause);
            }
            Access::Lost(cause) => {
                let cause = cause.clone();
                self.note_loss(site, &cause);
            }
        }
        self.resync(site, Reread::All);
    }

    pub(super) fn resync(&mut self, site: &mut Site, reread: Reread) {
        let current = self.live.site.load_full();
        let carried = |zone: &Arc<Zone>| with_served_changes(zone, &current);
        let zones: Vec<_> = site.zones().filter(|zone| takes_changes(zone)).map(carried).collect();
        let may_write = self.role.may_write(&site.config).is_ok();
        let is_due = |zone: &&Zone| match &zone.changes {
            Changes::Applied(Applied { entry, .. }) => reread == Reread::All || may_write && entry.is_none(),
            Changes::None | Changes::Missing => true,
        };
        let read = self.storage().and_then(|storage| {
            let database = storage.database()?;
            let applied =
                zones.iter().filter(is_due).map(|zone| overlay::apply_all(database, zone, &storage.path));
            Ok((applied.collect::<Result<Vec<_>>>()?, database.position()?))
        });
        zones.into_iter().for_each(|zone| put(site, zone));
        let (applied, position) = match read {
            Ok(read) => read,
            Err(cause) => return self.do_without_store(site, &current, &cause),
        };
        if reread == Reread::All {
            self.position = position;
        }
        let mut overridden = HashMap::new();
        for (zone, steps) in applied {
            overridden.insert(zone.config.apex, steps);
            put(site, zone);
        }
        if may_write {
            // If this fails, it is tried again after the next successful write.
            let _ = self.record_files(site, overridden);
        }
    }

    /// Handles a change store that cannot be read. Each zone keeps the records that are in service. A zone with none in
    /// service gets SERVFAIL, unless it has never had a change.
    fn do_without_store(&mut self, site: &mut Site, current: &Site, cause: &Error) {
        if self.database().is_ok() {
            self.note_loss(site, cause);
        }
        let Some(storage) = &self.storage else { return };
        let lacking =
            site.zones().filter(|zone| takes_changes(zone) && !matches!(zone.changes, Changes::Applied(_)));
        for zone in
            lacking.filter(|zone| storage.manifest.may_have(&zone.config.apex)).cloned().collect::<Vec<_>>()
        {
            let mut zone = Zone::clone(&zone);
            match current
                .zones
                .get(zone.config.apex.view())
                .filter(|old| matches!(old.changes, Changes::Applied(_)))
            {
                Some(old) => {
                    tracing::error!(
                        "the edited zone file of {} is held back, because the change store cannot be read",
                        zone.config.apex
                    );
                    (zone.store, zone.changes, zone.checksum) =
                        (old.store.clone(), old.changes.clone(), old.checksum);
                    zone.held_back.data = true;
                }
                None => {
                    tracing::error!("{} gets SERVFAIL until its changes can be read", zone.config.apex);
                    zone.changes = Changes::Missing;
                }
            }
            put(site, zone);
        }
    }

    /// Gives each zone whose file is new a serial, and drops the changes that its file has overridden.
    fn record_files(&mut self, site: &mut Site, overridden: HashMap<Name, Vec<Step>>) -> Result<()> {
        let pushed = site.config.pushed();
        self.write(site, |batch| {
            let mut revisions = Vec::new();
            for (apex, steps) in overridden {
                let (Some(zone), from) = (batch.zone(&apex), batch.database.version(apex.view())?) else {
                    continue;
                };
                let (file, of_file) = (zone.checksum, zone.unchanged().soa_numbers.serial);
                if from.is_some_and(|from| from.file == file && steps.is_empty()) {
                    continue;
                }
                // A file from an older push is not an edit, and must not override changes that were made to a newer
                // file.
                if from.is_some_and(|from| from.file != file && (1..from.pushed).contains(&pushed)) {
                    tracing::error!(
                        "this node has an old zone file for {apex}, \
                         so it accepts no changes to that zone; run `nibbled push`"
                    );
                    continue;
                }
                if !steps.is_empty() {
                    let changes = steps.len();
                    tracing::warn!(
                        changes,
                        "the edited zone file of {apex} overrides live changes; \
                        see `nibbled history`"
                    );
                }
                let serial = from.map_or(of_file, |from| later(from.serial.wrapping_add(1), of_file));
                revisions.push(Revision {
                    apex,
                    from,
                    to: Version { serial, file, pushed, ..Version::default() },
                    steps,
                });
            }
            match revisions.is_empty() {
                true => Ok(()),
                false => batch.append(&mut [batch.entry(Author::File, revisions)?], Source::Here),
            }
        })
    }
}

fn put(site: &mut Site, zone: Zone) {
    let apex = zone.config.apex;
    site.zones.insert(apex.view(), Arc::new(zone));
}

/// Returns the zone with the changes that are in service, if its file is the same as the one in service. Otherwise
/// returns it with no changes.
fn with_served_changes(zone: &Zone, current: &Site) -> Zone {
    match current
        .zones
        .get(zone.config.apex.view())
        .filter(|old| Arc::ptr_eq(old.unchanged(), zone.unchanged()))
    {
        Some(old) => Zone { store: old.store.clone(), changes: old.changes.clone(), ..zone.clone() },
        None => Zone { store: zone.unchanged().clone(), changes: Changes::None, ..zone.clone() },
    }
}
