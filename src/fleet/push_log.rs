//! The pushing host's log of what it has pushed.
//!
//! `state/pushed` holds a record of each recent push: an archive with no keys, named by the push's time. The newest
//! is the last push. The record of a push that was stopped is renamed to mark it as withdrawn.
//!
//! The file `served` says which push each node was last seen to serve, so that the record of that push is kept.
//! Version 1 of the file is the line `nibbled-served 1`, and then a line with a name and a time for each node.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::config::STATE;
use crate::config::node::NodeConfig;
use crate::files::archive::{Archive, ArchiveError, FILE_NAME, Label};
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem};
use crate::site::status::InService;

const SERVED: &str = "served";
const SERVED_HEAD: &str = "nibbled-served 1\n";
const RECORD: &str = ".tar";
const WITHDRAWN: &str = ".withdrawn.tar";
/// How many recent records are kept, besides those that a node is known to serve.
const RECENT: usize = 3;

pub struct Record {
    pub archive: Archive,
    pub path: PathBuf,
}

pub struct PushLog {
    folder: PathBuf,
}

impl PushLog {
    /// `home` is the folder of the configuration.
    pub fn of(home: &Path) -> Self {
        Self { folder: home.join(STATE).join("pushed") }
    }

    /// Waits until no other push or key timer is running. If it has to wait, it calls `waits` first.
    pub fn lock(self, waits: impl FnOnce()) -> Result<LockedPushLog, Problem> {
        let path = self.folder.join("lock");
        let take = || -> io::Result<File> {
            let lock = File::open(&path)?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => waits(),
                other => other?,
            }
            lock.lock().map(|()| lock)
        };
        let cannot = |cause| Place::file(&self.folder).error(format_args!("cannot lock: {cause}"));
        atomic::make_folder(&self.folder, 0o700).map_err(cannot)?;
        if !path.exists() {
            atomic::create(&path, Access::Private, "")
                .or_else(|fault| if path.exists() { Ok(()) } else { Err(fault) })?;
        }
        let lock = take().map_err(cannot)?;
        atomic::remove_staged(&self.folder);
        Ok(LockedPushLog { push_log: self, lock })
    }

    fn path(&self, pushed: u64, ending: &str) -> PathBuf {
        self.folder.join(format!("{pushed}{ending}"))
    }

    /// The times of the records whose file names have this ending, newest first.
    fn times(&self, ending: &str) -> Result<Vec<u64>, Problem> {
        let entries = match fs::read_dir(&self.folder) {
            Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(Vec::new());
            }
            entries => entries.map_err(|cause| Place::file(&self.folder).unreadable(cause))?,
        };
        let time = |entry: fs::DirEntry| entry.file_name().to_str()?.strip_suffix(ending)?.parse().ok();
        let mut times: Vec<u64> = entries.flatten().filter_map(time).collect();
        times.sort_unstable_by(|a, b| b.cmp(a));
        Ok(times)
    }

    /// The time of the last push, in microseconds since 1970.
    pub fn last_time(&self) -> Result<Option<u64>, Problem> {
        Ok(self.times(RECORD)?.first().copied())
    }

    pub fn last(&self) -> Result<Option<Record>, Problem> {
        self.read_last(|path| Ok(Record { archive: Archive::open(path)?, path: path.into() }))
    }

    pub fn last_label(&self) -> Result<Option<Label>, Problem> {
        self.read_last(Archive::label_at)
    }

    fn read_last<T>(
        &self,
        read: impl FnOnce(&Path) -> Result<T, ArchiveError>,
    ) -> Result<Option<T>, Problem> {
        let Some(path) = self.last_time()?.map(|pushed| self.path(pushed, RECORD)) else { return Ok(None) };
        let cause = |error| {
            format!("the record of the last push cannot be used: {error}; `nibbled push --force` replaces it")
        };
        read(&path).map(Some).map_err(|error| Place::file(&path).error(cause(error)))
    }

    /// Whether a push at this time is later than all that are recorded here, as after a restore from a backup.
    pub fn has_missed(&self, pushed: u64) -> bool {
        self.last_time().is_ok_and(|last| last < Some(pushed)) && !self.path(pushed, WITHDRAWN).exists()
    }

    /// The record of the push at this time, even if that was withdrawn.
    pub fn find(&self, pushed: u64) -> Option<Archive> {
        [RECORD, WITHDRAWN].into_iter().find_map(|ending| Archive::open(&self.path(pushed, ending)).ok())
    }
}

pub struct LockedPushLog {
    pub push_log: PushLog,
    lock: File,
}

impl LockedPushLog {
    pub fn add(&self, record: &Archive) -> Result<(), Problem> {
        atomic::replace(&self.push_log.path(record.label.pushed, RECORD), Access::Private, |out| {
            record.write(out)
        })
        .map(drop)
    }

    /// Marks this push as withdrawn, so that the previous push counts as the last again.
    pub fn withdraw(&self, pushed: u64) -> Result<(), Problem> {
        let [from, to] = [RECORD, WITHDRAWN].map(|ending| self.push_log.path(pushed, ending));
        fs::rename(&from, to).map_err(|cause| Place::file(from).error(format_args!("cannot rename: {cause}")))
    }

    /// Notes what some of the nodes serve, and removes the old records that no node was last seen to serve.
    pub fn prune(&self, nodes: &[NodeConfig], seen: &BTreeMap<String, InService>) {
        let path = self.push_log.folder.join(SERVED);
        let noted = fs::read_to_string(&path).unwrap_or_default();
        let earlier: BTreeMap<_, _> = noted
            .strip_prefix(SERVED_HEAD)
            .unwrap_or_default()
            .lines()
            .filter_map(|line| line.split_once(' '))
            .collect();
        let time_of =
            |name: &str| seen.get(name).map(|own| own.pushed).or_else(|| earlier.get(name)?.parse().ok());
        let served: Vec<_> =
            nodes.iter().filter_map(|node| Some((&node.name, time_of(&node.name)?))).collect();
        let text =
            served.iter().fold(SERVED_HEAD.to_owned(), |text, (name, time)| format!("{text}{name} {time}\n"));
        if text != noted
            && atomic::replace(&path, Access::Private, |out| out.write_all(text.as_bytes())).is_err()
        {
            return;
        }
        for (ending, kept) in [(RECORD, RECENT), (WITHDRAWN, 1)] {
            let old = self.push_log.times(ending).into_iter().flatten().skip(kept);
            // A record that cannot be removed does no harm.
            old.filter(|time| served.iter().all(|(_, own)| own != time))
                .for_each(|time| drop(fs::remove_file(self.push_log.path(time, ending))));
        }
    }

    /// Where a node's archive is kept while rsync sends it.
    pub(super) fn outgoing(&self) -> PathBuf {
        self.push_log.folder.join(FILE_NAME)
    }

    /// A duplicate of the lock's file descriptor. The lock stays held for as long as the duplicate is open.
    pub(super) fn share_lock(&self) -> io::Result<File> {
        self.lock.try_clone()
    }
}
