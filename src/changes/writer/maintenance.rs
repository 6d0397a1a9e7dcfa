//! Keeps the change store writable: detects changes by other programs, retries after a failure, and prunes the history.

use super::resync::Reread;
use super::state::Writer;
use super::storage::{Access, Storage};
use crate::changes::database::{Error, MAX_HISTORY};
use crate::dns::Time;
use crate::files::Place;
use crate::site::Site;

impl Writer {
    /// Opens the change store again if something else has removed, replaced or restored it.
    fn reopen_if_disturbed(&mut self, site: &mut Site) {
        let Some(storage) = &mut self.storage else { return };
        let (path, Access::Writable(database)) = (storage.path.clone(), &storage.access) else { return };
        if database.has_moved() || database.has_log_moved() {
            match storage.rescue() {
                Ok(()) => self.reopen(site, &path),
                Err(cause) => self.note_fault(site, &cause),
            }
        } else if database.position().is_ok_and(|position| position != self.position) {
            tracing::warn!(
                "{}: another program has modified the change store, so it is being read again",
                Place::file(&path)
            );
            self.reopen(site, &path);
        }
    }

    /// Before a write, fixes any fault of the change store that is already known or is cheap to detect.
    pub(super) fn prepare(&mut self, site: &mut Site) {
        let is_healthy = |own: &Storage| match &own.access {
            Access::Writable(database) => own.failure.is_none() && !database.has_moved(),
            Access::ReadOnly(..) | Access::Lost(_) => false,
        };
        if !self.storage.as_ref().is_some_and(is_healthy) {
            self.reopen_if_disturbed(site);
            self.retry_store(site);
        }
    }

    /// Does the periodic work: checks the change store and prunes the history. Returns whether more is left to prune.
    pub fn maintain(&mut self, now: Time) -> bool {
        if self.storage.is_none() {
            return false;
        }
        self.update_site(|writer, site| {
            writer.reopen_if_disturbed(site);
            writer.retry_store(site);
            let (Some(changes), Some(Storage { access: Access::Writable(database), failure: None, .. })) =
                (&site.config.changes, &writer.storage)
            else {
                return false;
            };
            let pruned = database.prune(now - changes.keep_history, MAX_HISTORY);
            pruned.inspect_err(|cause| writer.note_fault(site, cause)).unwrap_or(false)
        })
    }

    /// Retries a change store that could not be read or written.
    fn retry_store(&mut self, site: &mut Site) {
        let Some(storage) = &mut self.storage else { return };
        let reread = match &storage.access {
            Access::Writable(database)
                if storage.failure.is_some()
                    && !(database.has_moved() || database.has_log_moved())
                    && database.try_write().is_ok() =>
            {
                storage.failure = None;
                Reread::Edited
            }
            Access::ReadOnly(..) | Access::Lost(Error::Failed(_)) => {
                let (path, was_read) = (storage.path.clone(), storage.database().is_ok());
                self.storage = None;
                match &self.storage.insert(Storage::open(&path)).access {
                    Access::Writable(_) => self.role.has_surveyed = false,
                    Access::ReadOnly(..) if !was_read => {}
                    Access::ReadOnly(..) | Access::Lost(Error::Failed(_)) => return,
                    Access::Lost(cause) => {
                        let cause = cause.clone();
                        return self.note_loss(site, &cause);
                    }
                }
                Reread::All
            }
            Access::Writable(_) | Access::Lost(_) => return,
        };
        self.resync(site, reread);
    }
}
