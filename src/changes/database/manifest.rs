//! The list of the zones that have had a change, kept in a file beside the change store.
//!
//! The list distinguishes a lost change store from one that has not been created yet, and says which zones a loss
//! affects. Version 1 of the format is the line `nibbled-changed-zones 1`, and then one zone name on each line.

use std::collections::HashSet;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::error::{Error, Result};
use super::file::beside;
use crate::dns::Name;
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem};

const HEAD: &str = "nibbled-changed-zones 1\n";

enum Listing {
    Absent,
    Unreadable,
    Zones(HashSet<Name>),
}

pub struct Manifest {
    store: PathBuf,
    listing: Listing,
}

impl Manifest {
    pub fn of(store: &Path) -> Self {
        let read = |text: String| text.strip_prefix(HEAD)?.lines().map(|line| line.parse().ok()).collect();
        let listing = match fs::read_to_string(path_of(store)) {
            Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                Listing::Absent
            }
            text => text.ok().and_then(read).map_or(Listing::Unreadable, Listing::Zones),
        };
        Self { store: store.into(), listing }
    }

    /// Whether there is no store, and there has never been a change.
    pub fn is_first_use(&self) -> bool {
        let had_none = match &self.listing {
            Listing::Absent => true,
            Listing::Unreadable => false,
            Listing::Zones(zones) => zones.is_empty(),
        };
        let is_absent =
            |cause: std::io::Error| matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory);
        had_none && self.store.symlink_metadata().is_err_and(is_absent)
    }

    /// Whether a change store that cannot be read may have changes to this zone.
    pub fn may_have(&self, apex: &Name) -> bool {
        !matches!(&self.listing, Listing::Zones(zones) if !zones.contains(apex))
    }

    /// Adds these zones to the list. The file is written only if the list changes.
    pub fn add(&mut self, zones: impl IntoIterator<Item = Name>) -> Result<()> {
        let (mut all, known) = (HashSet::from_iter(zones), &self.listing);
        if let Listing::Zones(known) = known {
            if all.is_subset(known) {
                return Ok(());
            }
            all.extend(known);
        }
        let mut lines: Vec<_> = all.iter().map(|apex| format!("{apex}\n")).collect();
        lines.sort();
        atomic::replace(&path_of(&self.store), Access::Private, |out| {
            write!(out, "{HEAD}{}", lines.concat())
        })
        .map_err(|problem| Error::Failed(problem.to_string()))?;
        self.listing = Listing::Zones(all);
        Ok(())
    }

    /// The error for a change store that cannot be read, with what to do about it.
    pub fn loss(&self, cause: &Error, has_peers: bool) -> Problem {
        let (store, list) = (Place::file(&self.store), Place::file(path_of(&self.store)));
        if !cause.is_loss() {
            return store.error(format_args!("the change store cannot be read: {cause}"));
        }
        let first = if has_peers {
            "it will be fetched again as soon as another node answers. If none can, "
        } else {
            ""
        };
        store.error(format_args!(
            "{cause}; {first}stop the server and restore this file from a backup. \
             To continue without the changes, remove this file and {list}"
        ))
    }
}

fn path_of(store: &Path) -> PathBuf {
    beside(store, ".zones")
}
