//! The folder that an export is written to. It is fit to serve from after any prefix of the writes.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::manifest::{self, Manifest, needs_secret};
use crate::dns::time::DAY;
use crate::dns::{NameRef, Time};
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem, Problems, text};
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;
use crate::keys::keyring::{Keyring, holds};
use crate::keys::presigned::Presigned;
use crate::keys::{key_file, names};

const MARK_TEXT: &str =
    "`nibbled keys export` wrote this folder. It holds no KSK's secret, and serves for a limited time.\n";

pub struct Target {
    folder: KeyFolder,
    source: PathBuf,
}

impl Target {
    /// Refuses a folder that would carry a KSK's secret to the nodes. With `is_dry`, it is not made or locked.
    pub fn open(path: &Path, source: &KeyFolder, is_dry: bool) -> Result<Self, Problem> {
        let refuse = |cause: &str| Err(Place::file(path).error(format_args!("{cause}; name another folder")));
        if let (Ok(path), Ok(source)) = (path.canonicalize(), source.path().canonicalize())
            && source.starts_with(path)
        {
            return refuse("the key folder itself is in here, with the KSKs' secrets");
        }
        let folder = if is_dry { KeyFolder::open(path)? } else { KeyFolder::lock(path)? };
        if !folder.is_export() && folder.has_pairs() {
            return refuse("this holds keys and is not an export, so they would go to the nodes too");
        }
        Ok(Self { folder, source: source.path().into() })
    }

    /// Refuses if somebody has put the secret of one of these KSKs here.
    pub fn check(&self, keyring: &Keyring) -> Result<(), Problem> {
        let ksks = keyring.keys.iter().filter(|key| key.is_entry_point());
        ksks.map(|key| self.private_path(key)).find(|path| path.exists()).map_or(Ok(()), |path| {
            Err(Place::file(path).error("this is a KSK's secret, which no export may hold; remove it"))
        })
    }

    /// Whether the zone's export has this schedule, and is recent.
    pub fn is_current(&self, zone: NameRef<'_>, keyring: &Keyring, new: &Presigned, now: Time) -> bool {
        let Some(exported) = self.folder.load(zone, now, &mut Problems::default()) else { return false };
        let slack = DAY.min(new.made.until(new.until) / 4).max(Duration::from_secs(1));
        let has_signatures = |old: &Presigned| {
            let wanted = new.batches.first().into_iter().flat_map(|batch| &batch.signatures);
            wanted.flat_map(|signature| signature.over.rrsets()).all(|rrset| {
                exported.at(now).key_signers.iter().all(|key| old.find(key, rrset, now).is_some())
            })
        };
        exported.checksum() == keyring.checksum()
            && exported.export().is_some_and(|old| {
                new.made < old.made + slack && new.until < old.until + slack && has_signatures(old)
            })
    }

    /// Marks the folder as an export, so that no node takes a part of one for a whole key folder.
    pub fn begin(&self) -> Result<(), Problem> {
        atomic::remove_staged(self.folder.path());
        put(&self.folder.path().join(names::EXPORT_MARK), Access::Public, MARK_TEXT.as_bytes())
    }

    /// Those of these secrets that are in the key folder and not yet here, with their places here.
    pub fn missing_secrets<'p>(&self, secrets: impl Iterator<Item = &'p Path>) -> Vec<(&'p Path, PathBuf)> {
        let real = |path: &Path| Some(atomic::folder_of(path).canonicalize().ok()?.join(path.file_name()?));
        let source = self.source.canonicalize().unwrap_or_default();
        let here = |path: &Path| Some(self.folder.path().join(real(path)?.strip_prefix(&source).ok()?));
        let inside = secrets.filter_map(|path| Some((path, here(path)?)));
        inside.filter(|(path, copy)| fs::read(path).ok() != fs::read(copy).ok()).collect()
    }

    pub fn copy_secret(&self, from: &Path, to: &Path) -> Result<(), Problem> {
        let secret = text::read_raw(from, text::MAX_FILE);
        put(to, Access::Private, &secret.map_err(|cause| Place::file(from).unreadable(cause))?)
    }

    /// Writes the zone's key files, and then the manifest that puts them in use.
    pub fn write(&self, zone: NameRef<'_>, keyring: &Keyring, presigned: &Presigned) -> Result<(), Problem> {
        let before = Manifest::read(zone, self.folder.path()).map(|old| old.keys).unwrap_or_default();
        let is_published = |key: &Key| {
            keyring.between(presigned.made, presigned.until).any(|(phase, _)| holds(&phase.published, key))
        };
        let mut stale = Vec::new();
        for key in &keyring.keys {
            let (private, signs) = (self.private_path(key), needs_secret(keyring, presigned, key));
            let public = private.with_extension("key");
            if signs {
                put(&private, Access::Private, key_file::read(&key.path)?.as_bytes())?;
            } else if !before.iter().any(|(old, signed)| *signed && old.fingerprint == key.fingerprint) {
                // A node that has just read the last manifest still finds that one's secrets.
                stale.push(private);
            }
            if signs || is_published(key) {
                let text = key_file::public_text(zone, &key.dnskey, key.ttl, key.timing);
                put(&public, Access::Public, text.as_bytes())?;
            } else {
                stale.push(public);
            }
        }
        // The keys that an import has replaced are no longer in the keyring.
        let is_set_aside = |path: &PathBuf| {
            path.file_name().is_some_and(|name| self.source.join(names::SET_ASIDE).join(name).exists())
        };
        let in_use: Vec<_> = keyring
            .keys
            .iter()
            .map(AsRef::as_ref)
            .chain(before.iter().map(|(key, _)| key))
            .map(|key| self.private_path(key))
            .collect();
        stale.extend(
            self.folder
                .files(zone)
                .filter(is_set_aside)
                .filter(|path| !in_use.contains(&path.with_extension("private"))),
        );
        let text = manifest::text(zone, keyring, presigned);
        put(&self.folder.path().join(names::manifest(zone)), Access::Public, text.as_bytes())?;
        stale.iter().filter(|path| path.exists()).try_for_each(|path| {
            fs::remove_file(path)
                .map_err(|cause| Place::file(path).error(format_args!("cannot remove: {cause}")))
        })
    }

    fn private_path(&self, key: &Key) -> PathBuf {
        self.folder.path().join(names::private(key.zone.view(), key.algorithm, key.tag))
    }
}

/// Leaves a file alone that has this content already.
fn put(path: &Path, access: Access, content: &[u8]) -> Result<(), Problem> {
    if fs::read(path).is_ok_and(|old| old == content) {
        return Ok(());
    }
    atomic::replace(path, access, |out| out.write_all(content)).map(drop)
}
