//! The folder that an export is written to.
//!
//! A new folder appears atomically. An existing folder is updated in an order that lets a node serve from it even if
//! the writes are interrupted.

use std::fs;
use std::path::{Path, PathBuf};

use super::files::{self, put};
use super::secrets::Secrets;
use crate::dns::{Name, NameRef, Time};
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem, Problems};
use crate::keys::folder::KeyFolder;
use crate::keys::keyring::Keyring;
use crate::keys::names;
use crate::keys::presigned::Presigned;

/// One zone's part of an export.
pub struct Entry {
    pub apex: Name,
    pub keyring: Keyring,
    pub presigned: Presigned,
}

/// What the site has, and so what belongs in its export.
pub struct Contents {
    /// Every signed zone, whether or not it can be exported now.
    pub zones: Vec<Name>,
    pub secrets: Vec<PathBuf>,
}

pub struct Target {
    folder: KeyFolder,
    source: PathBuf,
}

impl Target {
    /// Refuses a folder that would carry a KSK's secret to the nodes. A missing folder is not created yet. With
    /// `is_dry`, the folder is not locked.
    pub fn open(path: &Path, source: &KeyFolder, is_dry: bool) -> Result<Self, Problem> {
        let refuse = |cause: &str| Err(Place::file(path).error(format_args!("{cause}; name another folder")));
        if let (Ok(path), Ok(source)) = (path.canonicalize(), source.path().canonicalize())
            && source.starts_with(path)
        {
            return refuse("this folder contains the key folder, with the KSKs' secrets");
        }
        let folder = if is_dry || !exists(path) { KeyFolder::open(path)? } else { KeyFolder::lock(path)? };
        if !folder.is_export() && folder.has_pairs() {
            return refuse(
                "this folder is not an export, but holds keys that would be sent to the nodes too",
            );
        }
        Ok(Self { folder, source: source.path().into() })
    }

    pub fn has_export(&self) -> bool {
        self.folder.has_manifests()
    }

    /// The zone's keys as a node would load them from here.
    pub fn exported(&self, zone: NameRef<'_>, now: Time) -> Option<Keyring> {
        self.folder.load(zone, now, &mut Problems::default()).filter(|keyring| keyring.export().is_some())
    }

    /// Whether the folder has exactly the site's secrets, and no zone that the site lacks.
    pub fn is_tidy(&self, contents: &Contents) -> bool {
        Secrets::new(&self.source, self.folder.path(), &contents.secrets).are_in_place()
            && self.folder.zones().all(|zone| contents.zones.contains(zone))
    }

    /// Writes the entries, and removes what the site no longer has. Returns how many entries were written.
    pub fn publish(&self, entries: &[Entry], contents: &Contents, problems: &mut Problems) -> usize {
        let path = self.folder.path();
        if self.has_export() {
            return self.write(&self.folder, entries, contents, problems);
        }
        let errors = problems.errors();
        if exists(path) {
            // Somebody made this folder, perhaps as a mount point, so it is filled in place.
            self.write(&self.folder, entries, contents, problems);
            if problems.errors() > errors {
                let written = KeyFolder::open(path).ok();
                written.iter().for_each(|folder| {
                    folder.zones().for_each(|zone| drop(files::remove_zone(folder, zone)))
                });
            }
        } else {
            let filled = atomic::create_folder(path, &self.source, |staged| {
                let folder = problems.keep(KeyFolder::open(staged));
                folder.iter().for_each(|folder| _ = self.write(folder, entries, contents, problems));
                problems.errors() == errors
            });
            problems.keep(filled);
        }
        if problems.errors() > errors { 0 } else { entries.len() }
    }

    fn write(
        &self,
        folder: &KeyFolder,
        entries: &[Entry],
        contents: &Contents,
        problems: &mut Problems,
    ) -> usize {
        atomic::remove_staged(folder.path());
        let secrets = Secrets::new(&self.source, folder.path(), &contents.secrets);
        problems.extend(secrets.remove_unused().err());
        // The marker file is written before any key, so that no node mistakes a partial export for a full key folder.
        let mark = put(&folder.path().join(names::EXPORT_MARK), Access::Public, secrets.mark().as_bytes());
        if problems.keep(mark).is_none() {
            return 0;
        }
        problems.extend(secrets.copy());
        let written = entries.iter().filter_map(|entry| {
            problems.keep(files::write_zone(folder, &entry.apex, &entry.keyring, &entry.presigned))
        });
        let written = written.count();
        let removed = folder.zones().filter(|zone| !contents.zones.contains(zone));
        problems.extend(removed.filter_map(|zone| files::remove_zone(folder, zone).err()));
        written
    }
}

fn exists(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok()
}
