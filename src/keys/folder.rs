//! The folder of key files.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::algorithm::{Algorithm, PrivateParts};
use super::export::manifest::Manifest;
use super::key::{Key, key_tag};
use super::key_file::{self, read};
use super::keyring::Keyring;
use super::names;
use super::presigned::Presigned;
use super::timing::Timing;
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::{Name, NameRef, Time};
use crate::files::atomic::{self, Access};
use crate::files::source::Files;
use crate::files::{Place, Problem, Problems};

/// The parameters of a key that is to be generated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeySpec {
    pub algorithm: Algorithm,
    pub is_entry_point: bool,
    pub ttl: Option<u32>,
    pub timing: Timing,
}

/// A key that is not in the folder yet.
pub struct NewKey {
    pub spec: KeySpec,
    pub dnskey: Vec<u8>,
    /// The text of its private file.
    private: String,
}

impl NewKey {
    pub fn new(spec: KeySpec, dnskey: Vec<u8>, parts: &PrivateParts) -> Self {
        Self { spec, dnskey, private: key_file::private_text(spec.algorithm, parts, spec.timing) }
    }

    /// A key of another folder, with its times.
    pub fn copy_of(key: &Key) -> Result<Self, Problem> {
        let Key { algorithm, ttl, timing, .. } = *key;
        let spec = KeySpec { algorithm, is_entry_point: key.is_entry_point(), ttl, timing };
        Ok(Self { spec, dnskey: key.dnskey.clone(), private: read(&key.path)? })
    }
}

/// One change to a zone's key files.
pub enum Step {
    Create(KeySpec),
    Retime(Arc<Key>, Timing),
}

pub struct KeyFolder {
    path: PathBuf,
    files: Files,
    /// For each zone, the `.private` path and key tag of every key pair of which at least one file exists.
    pairs: HashMap<Name, BTreeSet<(PathBuf, u16)>>,
    /// The zones that have a manifest.
    manifests: HashSet<Name>,
    is_marked: bool,
    /// Held while a command changes the folder.
    _lock: Option<File>,
}

impl KeyFolder {
    /// Lists the folder. A missing one has no keys.
    pub fn open(path: &Path) -> Result<Self, Problem> {
        Self::open_in(Files::Disk, path)
    }

    /// The folder that a site is served from, which can be in an archive.
    pub fn of(config: &Config) -> Result<Self, Problem> {
        Self::open_in(config.key_files(), &config.server.keys)
    }

    fn open_in(files: Files, path: &Path) -> Result<Self, Problem> {
        let names = files.list(path);
        let mut folder = Self {
            path: path.into(),
            pairs: HashMap::new(),
            manifests: HashSet::new(),
            is_marked: files.mount().is_some(),
            files,
            _lock: None,
        };
        let names: Vec<_> = match names {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
            other => other
                .map_err(|cause| Place::file(path).error(format_args!("cannot list the keys: {cause}")))?,
        };
        for name in names {
            folder.is_marked |= name == names::EXPORT_MARK;
            folder.manifests.extend(name.to_str().and_then(names::parse_manifest));
            if let Some((zone, tag)) = name.to_str().and_then(names::parse_pair) {
                folder
                    .pairs
                    .entry(zone)
                    .or_default()
                    .insert((path.join(name).with_extension("private"), tag));
            }
        }
        Ok(folder)
    }

    /// As [`Self::open`], but creates the folder if needed, and waits until no other command is changing it.
    pub fn lock(path: &Path) -> Result<Self, Problem> {
        let lock = atomic::make_folder(path, 0o700).and_then(|()| File::open(path));
        let lock = lock.and_then(|folder| folder.lock().map(|()| folder));
        let lock =
            lock.map_err(|cause| Place::file(path).error(format_args!("cannot lock the keys: {cause}")))?;
        atomic::remove_staged(path);
        Ok(Self { _lock: Some(lock), ..Self::open(path)? })
    }

    /// Opens the key host's own key folder and refuses an export, for a command that changes keys or signs with the
    /// KSKs. With `is_dry`, the folder is neither created nor locked.
    pub fn original(path: &Path, is_dry: bool) -> Result<Self, Problem> {
        let cause = "this is an export, for a node to serve from; run the command on the key host";
        match Self::open(path)? {
            folder if folder.is_export() => Err(Place::file(path).error(cause)),
            folder if is_dry => Ok(folder),
            _ => Self::lock(path),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether `keys export` wrote it.
    pub fn is_export(&self) -> bool {
        self.is_marked || self.has_manifests()
    }

    pub fn has_manifests(&self) -> bool {
        !self.manifests.is_empty()
    }

    /// The zones that have a file here. A zone can appear twice.
    pub fn zones(&self) -> impl Iterator<Item = &Name> {
        self.manifests.iter().chain(self.pairs.keys())
    }

    /// The `.private` path of each of the zone's key pairs of which at least one file exists.
    pub fn pairs(&self, zone: NameRef<'_>) -> impl Iterator<Item = &PathBuf> {
        self.pairs.get(&zone.to_name()).into_iter().flatten().map(|(private, _)| private)
    }

    /// The private files of KSKs and combined keys in a key folder, those that were set aside included.
    pub fn ksk_secrets_in(path: &Path) -> Vec<(Name, PathBuf)> {
        let folders = [path, &path.join(names::SET_ASIDE)].map(Self::open);
        let pairs = folders.iter().flatten().flat_map(|folder| &folder.pairs);
        let files = pairs.flat_map(|(zone, pairs)| pairs.iter().map(|(private, _)| (*zone, private.clone())));
        files.filter(|(zone, private)| key_file::is_ksk_secret(zone.view(), private)).collect()
    }

    pub fn has_pairs(&self) -> bool {
        !self.pairs.is_empty()
    }

    /// The error for a signed zone with no key. No key is generated automatically, since it would not match the DS of
    /// a zone that is in service.
    pub fn no_key(&self, zone: &ZoneConfig) -> Problem {
        let remedy = match self.is_export() {
            true => {
                "this is an export, so run `nibbled keys export` on the key host, and copy the new export here"
            }
            false => "restore its keys, or run `nibbled keys generate` if the zone is new",
        };
        zone.place.error(format_args!("{} has no key in {}; {remedy}", zone.apex, self.path.display()))
    }

    /// Both files of each of a zone's pairs, and its manifest in an export.
    pub fn files(&self, zone: NameRef<'_>) -> impl Iterator<Item = PathBuf> {
        let manifest = self.is_export().then(|| self.path.join(names::manifest(zone)));
        self.pairs(zone).flat_map(|private| [private.clone(), private.with_extension("key")]).chain(manifest)
    }

    /// Loads a zone's keys. `None` if any of them is broken. The keyring's default TTL is set only for an export.
    pub fn load(&self, zone: NameRef<'_>, now: Time, problems: &mut Problems) -> Option<Keyring> {
        self.reload(zone, None, now, problems)
    }

    /// As [`Self::load`], but does not verify the signatures that are also in `known`, the export in service.
    pub fn reload(
        &self,
        zone: NameRef<'_>,
        known: Option<&Presigned>,
        now: Time,
        problems: &mut Problems,
    ) -> Option<Keyring> {
        let keyring = match self.is_export() {
            true => self.load_export(zone, known, problems)?,
            false => Keyring::new(self.load_pairs(zone, now, problems)?, 0),
        };
        for key in &keyring.keys {
            let Ok(file) = fs::metadata(&key.path) else { continue };
            if self.is_export() && key.is_entry_point() {
                let cause = "this KSK's secret is not used, since the folder is an export; remove it from the node, and roll the KSK on the key host";
                problems.push(Place::file(&key.path).warning(cause));
            } else if file.mode() & 0o044 != 0 {
                let cause = "others can read this private key; run `chmod 600` on it";
                problems.push(Place::file(&key.path).warning(cause));
            }
        }
        Some(keyring)
    }

    fn load_export(
        &self,
        zone: NameRef<'_>,
        known: Option<&Presigned>,
        problems: &mut Problems,
    ) -> Option<Keyring> {
        if !self.manifests.contains(&zone.to_name()) {
            return Some(Keyring::new(Vec::new(), 0));
        }
        let manifest = Manifest::read(&self.files, zone, &self.path);
        problems.keep(manifest.and_then(|manifest| manifest.into_keyring(&self.files, known)))
    }

    fn load_pairs(&self, zone: NameRef<'_>, now: Time, problems: &mut Problems) -> Option<Vec<Arc<Key>>> {
        let (errors, mut keys) = (problems.errors(), Vec::<Arc<Key>>::new());
        for path in self.pairs(zone) {
            // The `.key` file is written last, so a command that was killed can leave a `.private` file on its own.
            if fs::symlink_metadata(path.with_extension("key")).is_err() {
                problems.push(Place::file(path).warning("ignored, since there is no .key file beside it"));
                continue;
            }
            let key = read_pair(zone, path).map_err(|fault| warning_if_unneeded(path, now).unwrap_or(fault));
            let Some(key) = problems.keep(key) else { continue };
            if keys.iter().all(|other| other.dnskey != key.dnskey) {
                keys.push(Arc::new(key));
            }
        }
        (problems.errors() == errors).then_some(keys)
    }

    /// Carries out one step of a rollover. Returns the new key, if the step creates one.
    pub fn apply(&mut self, zone: NameRef<'_>, step: &Step) -> Result<Option<Key>, Problem> {
        let (key, timing) = match step {
            Step::Create(spec) => return self.create(zone, *spec).map(Some),
            Step::Retime(key, timing) => (key, *timing),
        };
        // Only the times in the `.private` file count, so it is written last. After an interruption, a second run
        // fixes the comments in the `.key` file.
        let private = key_file::retimed(&read(&key.path)?, timing);
        let public = key_file::public_text(zone, &key.dnskey, key.ttl, timing);
        atomic::replace(&key.path.with_extension("key"), Access::Public, |out| {
            out.write_all(public.as_bytes())
        })?;
        atomic::replace(&key.path, Access::Private, |out| out.write_all(private.as_bytes()))?;
        Ok(None)
    }

    /// Generates a key whose tag differs from those of the zone's other key files, and writes its files.
    pub fn create(&mut self, zone: NameRef<'_>, spec: KeySpec) -> Result<Key, Problem> {
        let taken = self.pairs.entry(zone.to_name()).or_default();
        let (dnskey, parts) = std::iter::from_fn(|| spec.algorithm.generate())
            .map(|(public, parts)| (key_file::dnskey(spec.algorithm, spec.is_entry_point, &public), parts))
            .take(100)
            .find(|(dnskey, _)| taken.iter().all(|(_, tag)| *tag != key_tag(dnskey)))
            .ok_or_else(|| {
                Problem::new(format_args!("cannot make a key for {zone} with an unused key tag"))
            })?;
        self.store(zone, &NewKey::new(spec, dnskey, &parts))
    }

    /// Moves a key's files into a subfolder, where they are ignored. Returns the subfolder.
    pub fn set_aside(&mut self, key: &Key) -> Result<PathBuf, Problem> {
        let aside = self.path.join(names::SET_ASIDE);
        // The `.key` file is moved first, since a `.private` file that is left on its own is ignored.
        for path in [key.path.with_extension("key"), key.path.clone()] {
            let moved = aside.join(path.file_name().unwrap_or_default());
            let done = match moved.symlink_metadata() {
                Ok(_) if fs::read(&moved).ok() != fs::read(&path).ok() => {
                    Err(ErrorKind::AlreadyExists.into())
                }
                _ => atomic::make_folder(&aside, 0o700).and_then(|()| fs::rename(&path, &moved)),
            };
            done.map_err(|cause| Place::file(&moved).error(format_args!("cannot write: {cause}")))?;
        }
        self.pairs.entry(key.zone).or_default().retain(|(path, _)| *path != key.path);
        Ok(aside)
    }

    /// Writes the files of a key that is new here.
    pub fn store(
        &mut self,
        zone: NameRef<'_>,
        NewKey { spec, dnskey, private }: &NewKey,
    ) -> Result<Key, Problem> {
        let path = self.path.join(names::private(zone, spec.algorithm, key_tag(dnskey)));
        let public = key_file::public_text(zone, dnskey, spec.ttl, spec.timing);
        let key = key_file::parse(zone, &path, &public, private)?;
        // A command that was killed may have left this key's `.private` file without its `.key` file.
        if read(&path).and_then(|left| key_file::parse(zone, &path, &public, &left)).is_ok() {
            atomic::replace(&path, Access::Private, |out| out.write_all(private.as_bytes()))?;
        } else {
            atomic::create(&path, Access::Private, private)?;
        }
        atomic::create(&path.with_extension("key"), Access::Public, &public)?;
        self.pairs.entry(zone.to_name()).or_default().insert((path, key.tag));
        Ok(key)
    }
}

fn read_pair(zone: NameRef<'_>, private: &Path) -> Result<Key, Problem> {
    key_file::parse(zone, private, &read(&private.with_extension("key"))?, &read(private)?)
}

/// A warning to give in place of the error for an unusable key pair, if the zone does not need that pair anyway.
fn warning_if_unneeded(private: &Path, now: Time) -> Option<Problem> {
    let public = read(&private.with_extension("key")).ok()?;
    let reason = if key_file::is_sig0_key(&public) {
        "it is a KEY, not a DNSKEY".into()
    } else {
        let text = if private.exists() { read(private).ok()? } else { public };
        let gone = key_file::readable_times(&text).end().filter(|time| *time <= now)?;
        format!("it cannot be used, and left service at {gone}")
    };
    Some(Place::file(private.with_extension("key")).warning(format_args!("ignored, since {reason}")))
}
