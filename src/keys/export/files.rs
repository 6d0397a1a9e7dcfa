//! The files of one zone in an export.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::manifest::{self, Manifest, needs_secret};
use crate::dns::Name;
use crate::files::atomic::{self, Access};
use crate::files::source::Files;
use crate::files::{Place, Problem};
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;
use crate::keys::keyring::{Keyring, holds};
use crate::keys::presigned::Presigned;
use crate::keys::{key_file, names};

const KSK_SECRET: &str = "this is a KSK's secret, which no export may hold; remove it";

/// Writes the zone's key files, then the manifest that puts them in use, and then removes the obsolete files.
pub fn write_zone(
    folder: &KeyFolder,
    apex: &Name,
    keyring: &Keyring,
    presigned: &Presigned,
) -> Result<(), Problem> {
    let zone = apex.view();
    let private_path = |key: &Key| folder.path().join(names::private(zone, key.algorithm, key.tag));
    let ksks = keyring.keys.iter().filter(|key| key.is_entry_point());
    if let Some(path) = ksks.map(|key| private_path(key)).find(|path| path.exists()) {
        return Err(Place::file(path).error(KSK_SECRET));
    }
    let before = Manifest::read(&Files::Disk, zone, folder.path()).map(|old| old.keys).unwrap_or_default();
    let is_published = |key: &Key| {
        keyring.between(presigned.made, presigned.until).any(|(phase, _)| holds(&phase.published, key))
    };
    let mut stale = Vec::new();
    for key in &keyring.keys {
        let (private, signs) = (private_path(key), needs_secret(keyring, presigned, key));
        let public = private.with_extension("key");
        if signs {
            put(&private, Access::Private, key_file::read(&key.path)?.as_bytes())?;
        } else if !before.iter().any(|(old, signed)| *signed && old.id() == key.id()) {
            // Secrets that the previous manifest needs are kept, since a node may have just read that manifest.
            stale.push(private);
        }
        if signs || is_published(key) {
            let text = key_file::public_text(zone, &key.dnskey, key.ttl, key.timing);
            put(&public, Access::Public, text.as_bytes())?;
        } else {
            stale.push(public);
        }
    }
    let text = manifest::text(zone, keyring, presigned);
    put(&folder.path().join(names::manifest(zone)), Access::Public, text.as_bytes())?;
    stale.iter().try_for_each(|path| remove(path))?;
    let listed = keyring.keys.iter().map(AsRef::as_ref).chain(before.iter().map(|(key, _)| key));
    let listed: Vec<PathBuf> = listed.map(private_path).collect();
    folder
        .pairs(zone)
        .filter(|private| !listed.contains(private))
        .try_for_each(|private| remove_pair(apex, private))
}

/// Removes the manifest first, so that it never names a secret that is gone.
pub fn remove_zone(folder: &KeyFolder, apex: &Name) -> Result<(), Problem> {
    remove(&folder.path().join(names::manifest(apex.view())))?;
    folder.pairs(apex.view()).try_for_each(|private| remove_pair(apex, private))
}

/// Refuses to remove a KSK's secret. No export includes one, so somebody put it here, and it may exist nowhere else.
fn remove_pair(apex: &Name, private: &Path) -> Result<(), Problem> {
    if key_file::is_ksk_secret(apex.view(), private) {
        return Err(Place::file(private).error(KSK_SECRET));
    }
    remove(private).and_then(|()| remove(&private.with_extension("key")))
}

pub fn remove(path: &Path) -> Result<(), Problem> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => {
            Err(Place::file(path).error(format_args!("cannot remove: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Writes the file, unless it already has this content.
pub fn put(path: &Path, access: Access, content: &[u8]) -> Result<(), Problem> {
    if fs::read(path).is_ok_and(|old| old == content) {
        return Ok(());
    }
    atomic::replace(path, access, |out| out.write_all(content)).map(drop)
}
