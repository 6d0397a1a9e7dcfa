//! The folder of key files.

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::percent_decode_str;

use super::algorithm::Algorithm;
use super::key::{Key, key_tag};
use super::key_file;
use super::timing::Timing;
use crate::config::zone::ZoneConfig;
use crate::dns::{Name, NameRef, Time};
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem, Problems, text};

/// What a new key is to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeySpec {
    pub algorithm: Algorithm,
    pub is_entry_point: bool,
    pub ttl: Option<u32>,
    pub timing: Timing,
}

/// One change to a zone's key files.
pub enum Step {
    Create(KeySpec),
    Retime(Arc<Key>, Timing),
}

pub struct KeyFolder {
    path: PathBuf,
    /// Each zone's `.private` paths and their tags, for every pair of which either file is there.
    pairs: HashMap<Name, BTreeSet<(PathBuf, u16)>>,
    /// Held while a command changes the folder.
    _lock: Option<File>,
}

impl KeyFolder {
    /// Lists the folder. A missing one has no keys.
    pub fn open(path: &Path) -> Result<Self, Problem> {
        let mut folder = Self { path: path.into(), pairs: HashMap::new(), _lock: None };
        let names =
            fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let names: Vec<_> = match names {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
            other => other
                .map_err(|cause| Place::file(path).error(format_args!("cannot list the keys: {cause}")))?,
        };
        for name in names {
            if let Some((zone, tag)) = name.to_str().and_then(parse_file_name) {
                folder
                    .pairs
                    .entry(zone)
                    .or_default()
                    .insert((path.join(name).with_extension("private"), tag));
            }
        }
        Ok(folder)
    }

    /// As [`Self::open`], but makes the folder, and waits until no other command is changing it.
    pub fn lock(path: &Path) -> Result<Self, Problem> {
        let lock = atomic::make_folder(path, 0o700).and_then(|()| File::open(path));
        let lock = lock.and_then(|folder| folder.lock().map(|()| folder));
        let lock =
            lock.map_err(|cause| Place::file(path).error(format_args!("cannot lock the keys: {cause}")))?;
        Ok(Self { _lock: Some(lock), ..Self::open(path)? })
    }

    /// The error for a signed zone with no key. A new key would not match the DS of a zone in service.
    pub fn no_key(&self, zone: &ZoneConfig) -> Problem {
        zone.place.error(format_args!(
            "{} has no key in {}; restore its keys, or run `nibbled keys generate` if the zone is new",
            zone.apex,
            self.path.display()
        ))
    }

    /// Both files of each of a zone's pairs.
    pub fn files(&self, zone: NameRef<'_>) -> impl Iterator<Item = PathBuf> {
        let pairs = self.pairs.get(&zone.to_name()).into_iter().flatten();
        pairs.flat_map(|(private, _)| [private.clone(), private.with_extension("key")])
    }

    /// A zone's keys, unless one of them is broken.
    pub fn load(&self, zone: NameRef<'_>, now: Time, problems: &mut Problems) -> Option<Vec<Arc<Key>>> {
        let (errors, mut keys) = (problems.errors(), Vec::<Arc<Key>>::new());
        for (path, _) in self.pairs.get(&zone.to_name()).into_iter().flatten() {
            // The public file is written last, so a command that was killed can leave this behind.
            if fs::symlink_metadata(path.with_extension("key")).is_err() {
                problems.push(Place::file(path).warning("ignored, since there is no .key file beside it"));
                continue;
            }
            let key = read_pair(zone, path).map_err(|fault| excuse(path, now).unwrap_or(fault));
            let Some(key) = problems.keep(key) else { continue };
            if fs::metadata(path).is_ok_and(|file| file.mode() & 0o044 != 0) {
                problems.push(
                    Place::file(path).warning("others can read this private key; run `chmod 600` on it"),
                );
            }
            if keys.iter().all(|other| other.dnskey != key.dnskey) {
                keys.push(Arc::new(key));
            }
        }
        (problems.errors() == errors).then_some(keys)
    }

    /// Carries out one step of a rollover. Returns the tag of a key that it made.
    pub fn apply(&mut self, zone: NameRef<'_>, step: &Step) -> Result<Option<u16>, Problem> {
        let (key, timing) = match step {
            Step::Create(spec) => return Ok(Some(self.create(zone, *spec)?.tag)),
            Step::Retime(key, timing) => (key, *timing),
        };
        // Only the private file's times count, so it goes last, and a second run mends the other's comments.
        let private = key_file::retimed(&read(&key.path)?, timing);
        let public = key_file::public_text(zone, &key.dnskey, key.ttl, timing);
        atomic::replace(&key.path.with_extension("key"), Access::Public, |out| {
            out.write_all(public.as_bytes())
        })?;
        atomic::replace(&key.path, Access::Private, |out| out.write_all(private.as_bytes()))?;
        Ok(None)
    }

    /// Makes a key whose tag no file of the zone has, and writes its files.
    pub fn create(&mut self, zone: NameRef<'_>, spec: KeySpec) -> Result<Key, Problem> {
        let pairs = self.pairs.entry(zone.to_name()).or_default();
        let (dnskey, parts) = std::iter::from_fn(|| spec.algorithm.generate())
            .map(|(public, parts)| (key_file::dnskey(spec.algorithm, spec.is_entry_point, &public), parts))
            .take(100)
            .find(|(dnskey, _)| pairs.iter().all(|(_, tag)| *tag != key_tag(dnskey)))
            .ok_or_else(|| {
                Problem::new(format_args!("cannot make a key for {zone} with a tag of its own"))
            })?;
        let path = self.path.join(file_name(zone, spec.algorithm, key_tag(&dnskey)));
        let public = key_file::public_text(zone, &dnskey, spec.ttl, spec.timing);
        let private = key_file::private_text(spec.algorithm, &parts, spec.timing);
        let key = key_file::parse(zone, &path, &public, &private)?;
        atomic::create(&path, Access::Private, &private)?;
        atomic::create(&path.with_extension("key"), Access::Public, &public)?;
        pairs.insert((path, key.tag));
        Ok(key)
    }
}

fn read(path: &Path) -> Result<String, Problem> {
    text::read_string(path).map_err(|cause| Place::file(path).error(format_args!("cannot read: {cause}")))
}

fn read_pair(zone: NameRef<'_>, private: &Path) -> Result<Key, Problem> {
    key_file::parse(zone, private, &read(&private.with_extension("key"))?, &read(private)?)
}

/// A warning in place of the error, if a pair that cannot be used would play no part anyway.
fn excuse(private: &Path, now: Time) -> Option<Problem> {
    let public = read(&private.with_extension("key")).ok()?;
    let reason = if key_file::is_for_messages(&public) {
        "it is a KEY, not a DNSKEY".into()
    } else {
        let text = if private.exists() { read(private).ok()? } else { public };
        let gone = key_file::legible_times(&text).end().filter(|time| *time <= now)?;
        format!("it cannot be used, and left service at {gone}")
    };
    Some(Place::file(private.with_extension("key")).warning(format_args!("ignored, since {reason}")))
}

fn file_name(zone: NameRef<'_>, algorithm: Algorithm, tag: u16) -> String {
    format!("K{}.+{:03}+{tag:05}.private", zone.file_name(), algorithm.number())
}

fn parse_file_name(name: &str) -> Option<(Name, u16)> {
    let stem = name.strip_suffix(".key").or(name.strip_suffix(".private"))?.strip_prefix(['K', 'k'])?;
    let [tag, _algorithm, labels] = stem.rsplitn(3, '+').collect::<Vec<_>>()[..] else { return None };
    let mut zone = Name::ROOT;
    for label in labels.rsplit('.').filter(|label| !label.is_empty()) {
        zone.prepend(&percent_decode_str(label).collect::<Vec<_>>())?;
    }
    Some((zone, tag.parse().ok()?))
}
