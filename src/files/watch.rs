//! Noticing that files have changed.

use std::collections::HashMap;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// A file's inode, size and ctime. Unlike the modification time, the ctime cannot be set back by a tool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(u64, u64, i64, i64);

impl From<Metadata> for Stamp {
    fn from(file: Metadata) -> Self {
        Self(file.ino(), file.size(), file.ctime(), file.ctime_nsec())
    }
}

impl Stamp {
    pub fn size(self) -> u64 {
        self.1
    }

    /// Whether the file is so old that any further change must give a different stamp. Some file systems keep times in
    /// steps of two seconds.
    pub fn is_settled(self) -> bool {
        SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| now.as_secs().cast_signed() > self.2 + 2)
    }
}

/// `None` for a missing file.
pub fn stamp(path: &Path) -> Option<Stamp> {
    fs::metadata(path).ok().map(Stamp::from)
}

/// The files that a load read or looked for, each with the stamp that it had just before.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Watched(HashMap<PathBuf, Option<Stamp>>);

impl Watched {
    /// Call this before reading the file, so that a change meanwhile is not missed.
    pub fn add(&mut self, path: &Path) {
        self.0.entry(path.into()).or_insert_with(|| stamp(path));
    }

    /// Adds a file that had this stamp just before it was read.
    pub fn add_as(&mut self, path: &Path, stamp: Option<Stamp>) {
        self.0.entry(path.into()).or_insert(stamp);
    }

    /// The files that existed.
    pub fn found(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().filter(|(_, stamp)| stamp.is_some()).map(|(path, _)| path.as_path())
    }

    /// The same files as they are now.
    pub fn again(&self) -> Self {
        Self(self.0.keys().map(|path| (path.clone(), stamp(path))).collect())
    }
}
