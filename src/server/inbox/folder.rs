//! The files in a node's folder: the delivered archive, the last good archive, and leftovers from an earlier set-up.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::thread::{self, sleep};
use std::time::Duration;

use super::load::{LoadedArchive, Refused, load};
use super::watcher::Watcher;
use crate::config::{Config, STATE};
use crate::dns::{Name, Time};
use crate::files::archive::{self, Archive};
use crate::files::atomic::{Access, Prepared};
use crate::files::watch::{Stamp, stamp};
use crate::files::{Place, Problem, Problems};
use crate::keys::export::packed::keep_keys;
use crate::keys::folder::KeyFolder;
use crate::site::Site;
use crate::site::status::Condition;

const LAST_GOOD: &str = "last-good.tar";
/// An invalid archive that changes within this time is assumed to be still being written.
const SETTLE: Duration = Duration::from_millis(100);

/// What a server starts with.
pub enum Start {
    /// An archive. If the server fell back to the last good archive, the `Refused` says why.
    Packed(Box<LoadedArchive>, Option<Refused>),
    /// The folder's `nibbled.toml`, since there is no archive or the archive was refused.
    Plain(Option<Refused>),
    Failed(Refused),
}

pub struct Inbox {
    path: PathBuf,
    listen: Option<Vec<SocketAddr>>,
    /// The archive's file stamp when it was last read.
    seen: Option<Stamp>,
    /// The ID of the last good archive, if it is known.
    saved: Option<String>,
    watcher: Option<Watcher>,
}

impl Inbox {
    pub fn new(path: PathBuf, listen: Option<Vec<SocketAddr>>) -> Self {
        Self { path, listen, seen: None, saved: None, watcher: None }
    }

    /// Where the last good version of the archive at `path` is kept.
    pub fn last_good(path: &Path) -> PathBuf {
        path.with_file_name(STATE).join(LAST_GOOD)
    }

    /// The path of the `nibbled.toml` beside the archive, if there is one. The archive takes precedence over it.
    fn plain(&self) -> Option<PathBuf> {
        Some(self.path.with_file_name(archive::CONFIG)).filter(|path| path.exists())
    }

    pub fn is_absent(&self) -> bool {
        self.path.try_exists().is_ok_and(|exists| !exists)
    }

    /// Whether there is no archive, and a `nibbled.toml` to serve instead.
    pub fn is_unused(&self) -> bool {
        self.is_absent() && self.plain().is_some()
    }

    /// Loads the last good archive first, and then checks the delivered archive against it, just as a running node
    /// would.
    pub fn start(&mut self, now: Time) -> Start {
        if self.is_unused() {
            return Start::Plain(None);
        }
        self.seen = stamp(&self.path);
        let offered = Archive::open(&self.path).map_err(|error| Refused::invalid(&self.path, &error));
        let saved = Archive::open(&Self::last_good(&self.path)).ok();
        self.saved = saved.as_ref().map(Archive::id);
        let is_saved = offered.as_ref().is_ok_and(|offered| Some(offered.id()) == self.saved);
        let base = saved.filter(|_| !is_saved).and_then(|saved| self.load(saved, None, now).ok());
        let has_plain = self.plain().is_some();
        let is_only_choice = is_saved || base.is_none() && !has_plain;
        let taken = offered.and_then(|offered| self.load(offered, base.as_ref().map(|base| &base.site), now));
        match (
            taken.and_then(
                |taken| if is_only_choice { Ok(taken) } else { taken.require_complete(&self.path) },
            ),
            base,
        ) {
            (Ok(taken), _) => Start::Packed(taken.into(), None),
            (Err(refused), Some(mut base)) => {
                base.site.condition = refused.added_to(&base.site.condition);
                Start::Packed(base.into(), Some(refused))
            }
            // A `nibbled.toml` that an archive has replaced is out of date.
            (Err(refused), None) if has_plain && self.saved.is_none() => Start::Plain(Some(refused)),
            (Err(refused), None) => Start::Failed(refused),
        }
    }

    /// Loads the delivered archive as the successor of the site in service. `None` if the file is still being written.
    pub fn offer(&mut self, old: &Site, now: Time) -> Option<Result<LoadedArchive, Refused>> {
        self.seen = stamp(&self.path);
        match Archive::open(&self.path) {
            Ok(archive) => Some(thread::scope(|scope| {
                // The next last good archive is written during the load, so that the disk does not delay the new site.
                let (path, copied) = (Self::last_good(&self.path), archive.clone());
                let copy = thread::Builder::new().spawn_scoped(scope, move || prepare(&path, &copied));
                let taken = self.load(archive, Some(old), now)?.require_complete(&self.path)?;
                Ok(LoadedArchive { copy: copy.ok().and_then(|copy| copy.join().ok()), ..taken })
            })),
            Err(error) => {
                sleep(SETTLE);
                (stamp(&self.path) == self.seen).then(|| Err(Refused::invalid(&self.path, &error)))
            }
        }
    }

    fn load(&self, archive: Archive, old: Option<&Site>, now: Time) -> Result<LoadedArchive, Refused> {
        let mut taken = load(archive, &self.path, self.listen.as_deref(), old, now)?;
        let stray_ksks = self.stray_ksks();
        if let Some((_, first)) = stray_ksks.iter().min_by_key(|(_, path)| path) {
            let others = match stray_ksks.len() - 1 {
                0 => String::new(),
                count => format!(", and {count} more are beside it"),
            };
            taken.loader.faults.general.push(Place::file(first).warning(format_args!(
                "this is the secret of a KSK{others}; \
                 a node does not need KSK secrets, so remove the folder from this node \
                 once the key host has the keys, and roll the KSKs"
            )));
        }
        let reads = taken.site.condition.reads + 1;
        let archive = Some(taken.in_service());
        taken.site.condition = Condition { archive, reads, stray_ksks, ..Condition::default() }.into();
        Ok(taken)
    }

    fn stray_ksks(&self) -> Vec<(Name, PathBuf)> {
        let usual = self.path.with_file_name(archive::KEYS);
        let named = self.plain().and_then(|path| Config::load(&path, &mut Problems::default()));
        let named = named.map(|config| config.server.keys).filter(|keys| *keys != usual);
        named.into_iter().chain([usual]).flat_map(|folder| KeyFolder::ksk_secrets_in(&folder)).collect()
    }

    /// Saves the archive as the last good one, for use after a restart. A zone whose new keys were refused is saved
    /// with its last good keys. Returns a warning if saving fails.
    pub fn save(&mut self, taken: &mut LoadedArchive) -> Option<Problem> {
        let (path, mut archive) = (Self::last_good(&self.path), taken.archive.clone());
        let zones = taken.site.zones().filter(|zone| zone.held_back.keys).map(|zone| zone.config.apex);
        let zones: Vec<_> = zones.collect();
        if let Some(earlier) = (!zones.is_empty()).then(|| Archive::open(&path).ok()).flatten() {
            keep_keys(&mut archive.members, &earlier.members, &zones);
            taken.copy = None;
        }
        if self.saved == Some(archive.id()) {
            return None;
        }
        let Err(fault) = taken.copy.take().unwrap_or_else(|| prepare(&path, &archive)).commit() else {
            self.saved = Some(archive.id());
            return None;
        };
        let cause = format!(
            "{}; without this last good version, the server cannot start while site.tar is broken",
            fault.cause
        );
        Some(Problem { cause, is_error: false, ..fault })
    }

    /// Removes the last good archive, once `nibbled.toml` is in service again.
    pub fn forget(&mut self) {
        (self.seen, self.saved) = (None, None);
        // The file may well not exist.
        let _ = fs::remove_file(Self::last_good(&self.path));
    }

    pub fn has_changed(&self) -> bool {
        stamp(&self.path) != self.seen
    }

    /// Call this when the file is found to be absent, so that the next one counts as a change.
    pub fn note_absence(&mut self) {
        self.seen = None;
    }

    /// Returns soon after the file may have changed, and several times a second in any case.
    pub async fn wait(&mut self) {
        self.watcher.get_or_insert_with(|| Watcher::new(&self.path)).wait().await;
    }
}

fn prepare(path: &Path, archive: &Archive) -> Prepared {
    Prepared::new(path, Access::Private, |out| archive.write(out))
}
