//! The site on the host that keeps every key, and changes to those keys.

use std::time::Duration;

use super::zones::existing_keys;
use crate::cli::outcome::{Failure, Outcome, failure, settle};
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::{Name, Time};
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::keyring::Keyring;
use crate::keys::rollover::{Margins, Planner, Refusal};
use crate::keys::timing::Timing;
use crate::site::{Loader, Site, Zone};

/// Loads the site under the key folder's lock, so that a second command sees all that the first one did.
pub fn open(config: Config, is_dry: bool) -> Outcome<(Site, KeyFolder)> {
    let folder = KeyFolder::original(&config.server.keys, is_dry)?;
    let mut loader = Loader::new(Time::now());
    loader.is_for_serving = false;
    Ok((settle(loader.load(config), &loader.problems)?, folder))
}

pub fn refused(zone: &Name, cause: impl std::fmt::Display) -> Failure {
    failure(format_args!("{}: {cause}", zone.view().bare()))
}

/// What is to be done to one zone's keys.
pub struct Plan<'s> {
    pub zone: &'s Zone,
    pub keyring: &'s Keyring,
    pub margins: Margins,
    pub steps: Vec<Step>,
}

/// A key's tag if it has been made, whether it has the KSK flag, and its times.
pub type KeyTimes = (Option<u16>, bool, Timing);

impl<'s> Plan<'s> {
    /// A plan with no steps yet.
    pub fn new(site: &'s Site, folder: &KeyFolder, config: &ZoneConfig, now: Time) -> Outcome<Self> {
        let apex = config.apex;
        let zone = site.zones.get(apex.view()).filter(|zone| zone.serial().is_some());
        let zone = zone
            .ok_or_else(|| failure(format_args!("{apex} has no copy here yet, so its TTLs are not known")))?;
        let keyring = zone.keyring.as_ref().ok_or_else(|| folder.no_key(config))?;
        Ok(Self { zone, keyring, margins: site.margins(zone, keyring, now), steps: Vec::new() })
    }

    pub fn apex(&self) -> Name {
        self.zone.config.apex
    }

    pub fn planner(&self, now: Time) -> Result<Planner, Refusal> {
        Planner::new(self.keyring, self.margins, now)
    }

    /// The planner for the keys as the folder has them now.
    pub fn planner_after(&self, folder: &KeyFolder, now: Time) -> Outcome<Planner> {
        let keyring = existing_keys(folder, &self.zone.config)?.with_default_ttl(self.keyring.default_ttl);
        Planner::new(&keyring, self.margins, now).map_err(|cause| refused(&self.apex(), cause))
    }

    /// Returns the times that the zone's keys then have.
    pub fn apply(&self, folder: &mut KeyFolder, is_dry: bool) -> Outcome<Vec<KeyTimes>> {
        let mut timings: Vec<_> =
            self.keyring.keys.iter().map(|key| (Some(key.tag), key.is_entry_point(), key.timing)).collect();
        for step in &self.steps {
            let made = if is_dry { None } else { folder.apply(self.apex().view(), step)? };
            match step {
                Step::Create(spec) => timings.push((made, spec.is_entry_point, spec.timing)),
                Step::Retime(key, timing) => {
                    timings
                        .iter_mut()
                        .filter(|(tag, ..)| *tag == Some(key.tag))
                        .for_each(|entry| entry.2 = *timing);
                }
            }
        }
        Ok(timings)
    }
}

/// How to get changed keys to the nodes, in what is left of `key_delay` since `planned`.
pub fn distribution(site: &Site, planned: Time, is_exported: bool) -> String {
    let server = &site.config.server;
    let left = Time::now().until(planned + server.key_delay).as_secs_f64().round();
    let within = format!(
        "to every node and reload each, within {}.",
        humantime::format_duration(Duration::from_secs_f64(left))
    );
    match &server.export_to {
        Some(export) if is_exported => format!("Now copy the export {} {within}", export.display()),
        Some(export) => format!("Now run `nibbled keys export`, copy {} {within}", export.display()),
        None if site.has_split_keys() => format!(
            "Now copy the folder {} {within}\nIf the nodes serve from an export, run `nibbled keys export` and copy that instead.",
            server.keys.display()
        ),
        None => format!("Now copy the folder {} {within}", server.keys.display()),
    }
}
