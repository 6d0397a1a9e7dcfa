//! The key host's files in memory, and one run of the timer on them.

use std::cell::Cell;
use std::path::PathBuf;

use crate::dns::{Name, Time};
use crate::files::{Problem, Problems};
use crate::keys::algorithm::KeyPair;
use crate::keys::export::target::Entry;
use crate::keys::folder::{KeySpec, Step};
use crate::keys::key::{Key, KeyId};
use crate::keys::keyring::Keyring;
use crate::maintain::run::Environment;
use crate::maintain::zone_task::ZoneTask;
use crate::testing::name;
use crate::verify::observation::Observation;

#[derive(Clone)]
pub struct Files {
    pub keys: Keyring,
    /// The export, as a node would load it.
    pub export: Option<Keyring>,
}

impl Files {
    /// Returns the new key, if the step creates one.
    pub fn apply(&mut self, step: &Step) -> Option<Key> {
        let key = match step {
            Step::Create(spec) => generate(*spec),
            Step::Retime(key, timing) => Key { timing: *timing, ..Key::clone(key) },
        };
        self.keys = self.keys.with(key.clone());
        matches!(step, Step::Create(_)).then_some(key)
    }
}

fn generate(KeySpec { algorithm, is_entry_point, ttl, timing }: KeySpec) -> Key {
    let (public, parts) = algorithm.generate().unwrap();
    let parts: Vec<_> = parts.into_iter().map(|(_, part)| part).collect();
    let pair = Some(KeyPair::new(algorithm, &public, &parts).unwrap().into());
    let dnskey = [&[1, is_entry_point.into(), 3, algorithm.number()], &public[..]].concat();
    let KeyId { tag, fingerprint } = KeyId::of(&dnskey);
    Key { zone: name("e"), algorithm, tag, dnskey, ttl, timing, path: PathBuf::new(), pair, fingerprint }
}

pub struct Run<'a> {
    pub files: &'a mut Files,
    pub clock: Time,
    pub observation: Cell<Option<Observation>>,
    /// After this many writes the run is killed, and the rest have no effect.
    pub writes_left: usize,
    pub is_killed: bool,
    pub can_export: bool,
}

impl Run<'_> {
    fn may_write(&mut self) -> bool {
        self.is_killed |= self.writes_left == 0;
        self.writes_left = self.writes_left.saturating_sub(1);
        !self.is_killed
    }
}

impl Environment for Run<'_> {
    fn now(&self) -> Time {
        self.clock
    }

    fn observe(&self, zone_tasks: &[&ZoneTask<'_>]) -> Vec<Observation> {
        zone_tasks.iter().filter_map(|_| self.observation.take()).collect()
    }

    fn apply(&mut self, _: &Name, step: &Step) -> Result<Option<Key>, Problem> {
        if self.may_write() { Ok(self.files.apply(step)) } else { Err(Problem::new("killed")) }
    }

    fn exported(&self, _: &Name) -> Option<Keyring> {
        self.files.export.clone()
    }

    fn has_export(&self) -> bool {
        self.files.export.is_some()
    }

    fn is_export_tidy(&self) -> bool {
        true
    }

    fn export(&mut self, entries: &[Entry], problems: &mut Problems) -> usize {
        if !self.can_export || !self.may_write() {
            problems.push(Problem::new("cannot write"));
            return 0;
        }
        for Entry { keyring, presigned, .. } in entries {
            self.files.export = Some(keyring.clone().exported(presigned.clone()));
        }
        entries.len()
    }
}
