//! The zones that a command names, and their keys.

use std::collections::HashSet;
use std::sync::Arc;

use crate::cli::outcome::{Outcome, failure, settle};
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::files::Problems;
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;

/// The signed zones that `names` lists; all of them if it is empty.
pub fn signed_zones<'c>(config: &'c Config, names: &[ZoneName]) -> Outcome<Vec<&'c ZoneConfig>> {
    if names.is_empty() {
        return Ok(config.zones.iter().map(Arc::as_ref).filter(|zone| zone.dnssec).collect());
    }
    let (mut signed, mut seen) = (Vec::new(), HashSet::new());
    for name in names {
        let zones = config.zones_named(name);
        let Some(first) = zones.first() else {
            return Err(failure(format_args!(
                "the configuration has no zone {}",
                match name {
                    ZoneName::Domain(name) => name.to_string(),
                    ZoneName::Prefix(prefix) =>
                        format!("for {prefix}; `nibbled lookup {prefix}` shows what serves it"),
                }
            )));
        };
        if zones.iter().all(|zone| !zone.dnssec) {
            return Err(first
                .place
                .error(format_args!("{} has `dnssec = false`, and so no keys", first.apex))
                .into());
        }
        signed.extend(zones.into_iter().filter(|zone| zone.dnssec && seen.insert(zone.apex)));
    }
    Ok(signed)
}

pub fn keys_of(folder: &KeyFolder, zone: &ZoneConfig) -> Outcome<Vec<Arc<Key>>> {
    let (mut problems, now) = (Problems::default(), Time::now());
    let keys = folder.load(zone.apex.view(), now, &mut problems);
    let is_working = |key: &Arc<Key>| key.timing.is_working(now);
    if keys.as_ref().is_some_and(|keys| !keys.is_empty() && !keys.iter().any(is_working)) {
        problems.push(zone.place.warning(format_args!("{} has key files, but no active key now", zone.apex)));
    }
    settle(keys, &problems)
}

/// As [`keys_of`], for a command that can do nothing without one.
pub fn existing_keys(folder: &KeyFolder, zone: &ZoneConfig) -> Outcome<Vec<Arc<Key>>> {
    Some(keys_of(folder, zone)?).filter(|keys| !keys.is_empty()).ok_or_else(|| folder.no_key(zone).into())
}
