//! The zones that a command names, and their keys.

use std::collections::HashSet;
use std::sync::Arc;

use crate::cli::outcome::{Failure, Outcome, failure, settle};
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::reverse::ZoneName;
use crate::dns::{Name, Time};
use crate::files::Problems;
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;
use crate::keys::keyring::Keyring;

/// How many zones a message names before it only counts them.
const NAMED: usize = 4;

/// The zones that `names` lists; all of them if it is empty.
pub fn named_zones<'c>(config: &'c Config, names: &[ZoneName]) -> Outcome<Vec<&'c ZoneConfig>> {
    if names.is_empty() {
        return Ok(config.zones.iter().map(Arc::as_ref).collect());
    }
    let (mut named, mut seen) = (Vec::new(), HashSet::new());
    for name in names {
        let zones = config.zones_named(name);
        if zones.is_empty() {
            return Err(failure(format_args!(
                "the configuration has no zone {}",
                match name {
                    ZoneName::Domain(name) => name.to_string(),
                    ZoneName::Prefix(prefix) =>
                        format!("for {prefix}; `nibbled lookup {prefix}` shows what serves it"),
                }
            )));
        }
        named.extend(zones.into_iter().filter(|zone| seen.insert(zone.apex)));
    }
    Ok(named)
}

/// As [`named_zones`], without the unsigned ones. Each name must stand for a signed zone.
pub fn signed_zones<'c>(config: &'c Config, names: &[ZoneName]) -> Outcome<Vec<&'c ZoneConfig>> {
    let named = named_zones(config, names)?;
    let unsigned =
        names.iter().map(|name| config.zones_named(name)).find(|zones| zones.iter().all(|zone| !zone.dnssec));
    match unsigned.as_ref().and_then(|zones| zones.first()) {
        Some(zone) => {
            Err(zone.place.error(format_args!("{} has `dnssec = false`, and so no keys", zone.apex)).into())
        }
        None => Ok(named.into_iter().filter(|zone| zone.dnssec).collect()),
    }
}

/// "a, b", or "a, b, c and 11 more zones".
pub fn some_of(zones: &[Name]) -> String {
    let names =
        |count| zones.iter().take(count).map(|zone| zone.view().bare()).collect::<Vec<_>>().join(", ");
    if zones.len() <= NAMED {
        names(NAMED)
    } else {
        format!("{} and {} more zones", names(NAMED - 1), zones.len() + 1 - NAMED)
    }
}

pub fn keys_of(folder: &KeyFolder, zone: &ZoneConfig) -> Outcome<Keyring> {
    let (mut problems, now) = (Problems::default(), Time::now());
    let keyring = folder.load(zone.apex.view(), now, &mut problems);
    let is_working = |key: &Arc<Key>| key.timing.is_working(now);
    if keyring.as_ref().is_some_and(|Keyring { keys, .. }| !keys.is_empty() && !keys.iter().any(is_working)) {
        problems.push(zone.place.warning(format_args!("{} has key files, but no active key now", zone.apex)));
    }
    settle(keyring, &problems)
}

/// As [`keys_of`], for a command that can do nothing without one.
pub fn existing_keys(folder: &KeyFolder, zone: &ZoneConfig) -> Outcome<Keyring> {
    Some(keys_of(folder, zone)?)
        .filter(|keyring| !keyring.keys.is_empty())
        .ok_or_else(|| folder.no_key(zone).into())
}

/// Does the work for each zone, and goes on past one that fails. Returns the results, and how the command is to end.
pub fn for_each_zone<T>(
    zones: Vec<&ZoneConfig>,
    work: impl FnMut(&ZoneConfig) -> Outcome<T>,
) -> (Vec<T>, Outcome) {
    let count = zones.len();
    let results: Vec<_> =
        zones.into_iter().map(work).filter_map(|result| result.map_err(|fault| fault.tell()).ok()).collect();
    let end = if results.len() == count { Ok(()) } else { Err(Failure::Told) };
    (results, end)
}
