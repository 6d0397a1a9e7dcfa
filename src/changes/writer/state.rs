//! The writer's state, its transactions, and how it puts a site in service.

use std::collections::HashMap;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, MutexGuard};

use super::batch::Batch;
use super::role::Role;
use super::storage::{Access, Storage};
use crate::changes::database::{Database, Error, Result};
use crate::changes::overlay::takes_changes;
use crate::dns::Time;
use crate::files::Place;
use crate::files::parallel::locked;
use crate::guard::log_throttle::Throttle;
use crate::site::Site;
use crate::site::change_position::{Position, Progress, State};
use crate::site::live::Live;

pub struct Writer {
    pub(super) live: Arc<Live>,
    /// `None` while the site takes no changes, and once the server is stopping.
    pub(super) storage: Option<Storage>,
    pub(super) role: Role,
    /// The position of the last entry that is served.
    pub(super) position: Position,
    /// Wakes the thread that sends NOTIFY to the other nodes.
    pub(super) announce: SyncSender<()>,
}

#[derive(Clone)]
pub struct SharedWriter(Arc<Mutex<Writer>>);

impl SharedWriter {
    pub fn new(live: Arc<Live>, announce: SyncSender<()>) -> Self {
        let (role, position) = Default::default();
        Self(Arc::new(Mutex::new(Writer { live, storage: None, role, position, announce })))
    }

    /// A poisoned lock is ignored: a panic rolls its transaction back, so the state is still valid.
    pub fn lock(&self) -> MutexGuard<'_, Writer> {
        locked(&self.0)
    }
}

impl Writer {
    pub(super) fn storage(&self) -> Result<&Storage> {
        self.storage.as_ref().ok_or_else(closed)
    }

    pub fn database(&self) -> Result<&Database> {
        self.storage()?.database()
    }

    pub fn site(&self) -> Arc<Site> {
        self.live.site.load_full()
    }

    pub fn awaits_survey(&self) -> bool {
        self.role.awaits_survey(&self.live.site.load().config)
    }

    /// Closes the change store. SQLite then folds the write-ahead log into the main file.
    pub fn close(&mut self) {
        self.storage = None;
    }

    pub(super) fn progress(&self, site: &Site) -> Option<Progress> {
        let storage = self.storage.as_ref()?;
        let state = match storage.access {
            Access::Lost(_) => State::Lost,
            Access::Writable(_) if storage.failure.is_none() && self.role.may_write(&site.config).is_ok() => {
                State::Leader
            }
            Access::Writable(_) if storage.failure.is_none() => State::Follower,
            Access::Writable(_) | Access::ReadOnly(..) => State::Unwritable,
        };
        Some(Progress { position: self.position, state })
    }

    /// Runs `work` on a clone of the site in service, and then puts the clone in service.
    pub(super) fn update_site<T>(&mut self, work: impl FnOnce(&mut Self, &mut Site) -> T) -> T {
        let base = self.live.site.load_full();
        let mut site = Site::clone(&base);
        let result = work(self, &mut site);
        site.progress = self.progress(&site);
        let site = Arc::new(site);
        self.live.site.rcu(|current| {
            if Arc::ptr_eq(current, &base) {
                return site.clone();
            }
            // A secondary zone has been transferred meanwhile.
            let mut both = Site { progress: site.progress, ..Site::clone(current) };
            for zone in site.zones.values().filter(|zone| takes_changes(zone)) {
                both.zones.insert(zone.config.apex.view(), zone.clone());
            }
            Arc::new(both)
        });
        if site.progress != base.progress {
            // If the channel is full, a NOTIFY is already pending.
            let _ = self.announce.try_send(());
        }
        result
    }

    /// Runs `work` in one transaction. On success, the transaction is on disk and `site` has the changed zones. On
    /// failure, nothing has changed.
    pub(super) fn write<T>(
        &mut self,
        site: &mut Site,
        work: impl FnOnce(&mut Batch<'_>) -> Result<T>,
    ) -> Result<T> {
        let Storage { access, manifest, run, .. } = self.storage.as_mut().ok_or_else(closed)?;
        let database = match access {
            Access::Writable(database) => &*database,
            Access::ReadOnly(_, cause) | Access::Lost(cause) => return Err(cause.clone()),
        };
        let mut batch =
            Batch { database, manifest, site, run: *run, now: Time::now(), replaced: HashMap::new() };
        let written = database.begin().and_then(|transaction| {
            if database.position()? != self.position || database.has_moved() {
                return Err(Error::Failed("another program has changed, removed or replaced it".into()));
            }
            let (value, position) = (work(&mut batch)?, database.position()?);
            transaction.commit()?;
            Ok((value, position))
        });
        let replaced = batch.replaced;
        let (value, position) = written.inspect_err(|cause| {
            replaced.into_iter().for_each(|(apex, zone)| site.zones.insert(apex.view(), zone));
            self.note_fault(site, cause);
        })?;
        if position != std::mem::replace(&mut self.position, position) {
            self.storage.iter_mut().for_each(|storage| storage.failure = None);
        }
        Ok(value)
    }

    pub(super) fn note_fault(&mut self, site: &Site, cause: &Error) {
        static FAILURES: Throttle = Throttle::new();
        let Some(storage) = &mut self.storage else { return };
        match cause {
            Error::EntryMismatch(_) => {}
            Error::Failed(_) => {
                let store = Place::file(&storage.path);
                FAILURES.error(
                    Time::now(),
                    format_args!(
                        "{}",
                        store.error(format_args!(
                            "cannot write: {cause}; changes are refused until this is fixed"
                        ))
                    ),
                );
                storage.failure = Some(cause.clone());
            }
            Error::Missing | Error::Damaged(_) | Error::TooNew(_) => self.note_loss(site, cause),
        }
    }

    pub(super) fn note_loss(&mut self, site: &Site, cause: &Error) {
        if let Some(storage) = &mut self.storage {
            storage.manifest.loss(cause, site.config.peers().next().is_some()).log();
            storage.access = Access::Lost(cause.clone());
        }
    }
}

fn closed() -> Error {
    Error::Failed("the change store is closed".into())
}
