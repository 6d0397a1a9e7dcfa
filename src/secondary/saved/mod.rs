//! Keeps a zone's copy and journal in sync with the data in service.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::config::zone::Upstream;
use crate::dns::Time;
use crate::files::atomic::{self, Access};
use crate::files::watch::{Stamp, stamp};
use crate::files::{Place, Problem};
use crate::zone::journal::{self, Changes};
use crate::zone::store::Store;
use crate::zonefile::copy::{self, OnDisk};

/// A copy below this size is always rewritten in full, since that costs little more than a journal entry.
const SMALL_COPY: u64 = 16 << 10;

pub struct Saved {
    pub path: PathBuf,
    journal: PathBuf,
    /// `None` unless the files hold the data in service.
    on_disk: Option<OnDisk>,
    had_file: bool,
}

impl Saved {
    pub fn new(upstream: &Upstream, on_disk: Option<OnDisk>) -> Self {
        let path = upstream.copy.clone();
        Self { had_file: path.exists(), path, journal: upstream.journal(), on_disk }
    }

    /// Whether someone has deleted the copy. A copy that could never be written does not count as deleted.
    pub fn was_removed(&self) -> bool {
        self.had_file && self.path.try_exists().is_ok_and(|exists| !exists)
    }

    /// Saves a new version. `changes` are the differences between the version in service and the new one.
    pub fn save(&mut self, store: &Store, changes: Option<&Changes>, now: Time) -> Result<(), Problem> {
        let entry = changes.and_then(Changes::entry);
        self.on_disk = self.on_disk.zip(entry).and_then(|(files, entry)| self.append(files, &entry));
        self.confirm(store, now)
    }

    /// Sets the copy's modification time, from which the expiry is computed after a restart. If the files do not hold
    /// `store`, the copy is rewritten instead.
    pub fn confirm(&mut self, store: &Store, now: Time) -> Result<(), Problem> {
        self.on_disk = self.on_disk.and_then(|files| self.touch(files, now));
        if self.on_disk.is_some() { Ok(()) } else { self.write(store) }
    }

    /// Merges the journal into the copy, and keeps the copy's modification time. A copy that has been edited is left
    /// alone, since the operator may be turning it into the zone's own file.
    pub fn fold(&mut self, store: &Store) -> Result<(), Problem> {
        let is_due = self
            .on_disk
            .is_some_and(|files| files.journal.is_some() && stamp(&self.path) == Some(files.copy));
        match self.path.metadata().and_then(|copy| copy.modified()) {
            Ok(confirmed) if is_due => self.write(store).and_then(|()| self.confirm(store, confirmed.into())),
            _ => Ok(()),
        }
    }

    /// Appends an entry to the journal. `None` if the copy must be rewritten instead. That happens once the journal
    /// reaches half the copy's size, so the amortised cost of a change stays proportional to its size.
    fn append(&self, files: OnDisk, entry: &[u8]) -> Option<OnDisk> {
        let (path, length) = (&self.journal, files.journal.map_or(0, Stamp::size));
        let is_worth_it = files.copy.size() >= SMALL_COPY.max(2 * (length + entry.len() as u64));
        let copy = self.path.metadata().ok().filter(|_| is_worth_it)?;
        let written = match files.journal {
            Some(expected) => {
                let mut file = unaltered(File::options().append(true).open(path), expected)?;
                file.write_all(entry).and_then(|()| file.sync_data()).and_then(|()| file.metadata()).ok()?
            }
            None => {
                let access = if copy.mode() & 0o004 == 0 { Access::Private } else { Access::Public };
                let start = [&journal::header(&files.digest), entry].concat();
                atomic::replace(path, access, |out| out.write_all(&start)).ok()?
            }
        };
        Some(OnDisk { journal: Some(written.into()), ..files })
    }

    /// `None` if either file has been altered.
    fn touch(&self, files: OnDisk, now: Time) -> Option<OnDisk> {
        let is_journal_ours = stamp(&self.journal) == files.journal;
        let copy = unaltered(File::open(&self.path), files.copy).filter(|_| is_journal_ours)?;
        copy.set_modified(now.into()).ok()?;
        Some(OnDisk { copy: copy.metadata().ok()?.into(), ..files })
    }

    fn write(&mut self, store: &Store) -> Result<(), Problem> {
        let mut digest = [0; _];
        let written = atomic::replace(&self.path, Access::Public, |out| {
            copy::write(store, out).map(|of_text| digest = of_text)
        });
        (self.on_disk, self.had_file) = (None, self.path.exists());
        let copy = written?.into();
        // If a crash prevents this removal, the journal's header names the old copy, so the journal is ignored.
        match fs::remove_file(&self.journal) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => {
                Err(Place::file(&self.journal).error(format_args!("cannot remove: {cause}")))
            }
            _ => {
                self.on_disk = Some(OnDisk { copy, digest, journal: None });
                Ok(())
            }
        }
    }
}

fn unaltered(opened: io::Result<File>, expected: Stamp) -> Option<File> {
    opened.ok().filter(|file| file.metadata().is_ok_and(|now| Stamp::from(now) == expected))
}

#[cfg(test)]
mod tests;
