//! Makes the first keys of signed zones.

use super::algorithm::Algorithm;
use super::folder::{KeyFolder, KeySpec};
use super::key::Key;
use super::timing::Timing;
use super::zone_keys;
use crate::config::Config;
use crate::config::selection::signed_zones;
use crate::dns::reverse::ZoneName;
use crate::dns::{Name, Time};
use crate::files::{Problem, Problems};

/// The keys that each new zone gets.
#[derive(Clone, Copy)]
pub struct NewKeys {
    pub algorithm: Algorithm,
    /// Whether a zone gets a KSK and a ZSK in place of one combined key.
    pub split: bool,
}

/// The locked key folder, and the keys that it lacks.
pub struct Generator {
    folder: KeyFolder,
    algorithm: Algorithm,
    /// Each missing key's zone, and whether the key is to have the KSK flag.
    missing: Vec<(Name, bool)>,
}

impl Generator {
    /// An empty `zones` means all signed zones. A zone whose key files have an error is skipped.
    pub fn new(
        config: &Config,
        zones: &[ZoneName],
        keys: NewKeys,
        problems: &mut Problems,
    ) -> Result<Self, Problem> {
        let zones = signed_zones(config, zones)?;
        let folder = KeyFolder::original(&config.server.keys, false)?;
        let split = keys.split || config.server.export_to.is_some();
        let mut missing = Vec::new();
        for zone in zones {
            let Some(existing) = zone_keys::load(&folder, zone, problems) else { continue };
            // The ZSK is made first, so that a run that was killed halfway can be recognised by the missing KSK.
            // That KSK is made only if `split` was asked for: a lone key with flags 256 may be one that a DS names.
            let roles: &[bool] = match &existing.keys[..] {
                [] if split => &[false, true],
                [] => &[true],
                [only] if keys.split && !only.is_entry_point() && only.algorithm == keys.algorithm => &[true],
                _ => &[],
            };
            missing.extend(roles.iter().map(|&is_entry_point| (zone.apex, is_entry_point)));
        }
        Ok(Self { folder, algorithm: keys.algorithm, missing })
    }

    /// Makes the missing keys, and passes each to `made`.
    pub fn run<E: From<Problem>>(mut self, mut made: impl FnMut(&Key) -> Result<(), E>) -> Result<(), E> {
        for (apex, is_entry_point) in self.missing {
            let timing = Timing::immediate(Time::now(), is_entry_point);
            let spec = KeySpec { algorithm: self.algorithm, is_entry_point, ttl: None, timing };
            made(&self.folder.create(apex.view(), spec)?)?;
        }
        Ok(())
    }
}
