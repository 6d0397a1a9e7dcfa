//! The site on the host that keeps every key, and changes to those keys.

use std::time::Duration;

use crate::changes::for_commands;
use crate::cli::outcome::{Failure, Outcome, failure};
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::{Name, Time};
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::keyring::Keyring;
use crate::keys::rollover::{Margins, Planner, Refusal};
use crate::keys::schedule::Schedule;
use crate::site::{Loader, Site, Zone};

/// Loads as much of the site as can be, and prints its problems. That happens under the key folder's lock, so that a
/// second command sees all that the first one did. The flag is false if the configuration has an error.
pub fn open(config: Config, is_dry: bool) -> Outcome<(Site, KeyFolder, bool)> {
    load(config, is_dry, false)
}

/// As [`open`], for the timer, which alone may ask the nodes for their live changes.
pub fn open_for_timer(config: Config, is_dry: bool) -> Outcome<(Site, KeyFolder, bool)> {
    load(config, is_dry, true)
}

fn load(config: Config, is_dry: bool, may_ask_nodes: bool) -> Outcome<(Site, KeyFolder, bool)> {
    let folder = KeyFolder::original(&config.server.keys, is_dry)?;
    let mut loader = Loader::for_reading(Time::now());
    let mut site = loader.load_the_rest(config);
    // Live changes can have long TTLs, and the DS of a zone that is served here. Without them, `max_ttl` sets the waits.
    let reads_changes = |site: &&mut Site| may_ask_nodes || !site.config.has_remote_changes();
    site.iter_mut().filter(reads_changes).for_each(|site| drop(for_commands::add(site, &mut loader.faults)));
    loader.faults.all().iter().for_each(|problem| tell!("{problem}"));
    Ok((site.ok_or(Failure::Told)?, folder, loader.faults.general.errors() == 0))
}

/// Whether a signed zone's file or keys are broken. A list cannot keep a zone's keys from their work.
pub fn has_broken_zone(site: &Site) -> bool {
    site.zones().any(|zone| zone.config.dnssec && zone.held_back.any())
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

    pub fn apply(&self, folder: &mut KeyFolder, is_dry: bool) -> Outcome<Schedule> {
        let apex = self.apex();
        let write = |step: &Step| if is_dry { Ok(None) } else { folder.apply(apex.view(), step) };
        Ok(Schedule::after(apex, self.margins, self.keyring, &self.steps, write)?)
    }
}

/// How to get changed keys to the nodes, in what is left of `key_delay` since `planned`.
pub fn distribution(site: &Site, planned: Time, is_exported: bool) -> String {
    let server = &site.config.server;
    let left = Time::now().until(planned + server.key_delay).as_secs_f64().round();
    let left = humantime::format_duration(Duration::from_secs_f64(left));
    if !site.config.nodes.is_empty() {
        return format!(
            "Now run `nibbled push` within {left}, unless the key timer will send the keys by then."
        );
    }
    let within = format!("to every node and reload each, within {left}.");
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
