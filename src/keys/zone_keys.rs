//! One zone's keys, as the commands read them.

use std::fmt::Display;
use std::sync::Arc;

use super::folder::KeyFolder;
use super::key::Key;
use super::keyring::Keyring;
use crate::config::zone::ZoneConfig;
use crate::dns::{Name, Time};
use crate::files::{Problem, Problems};

/// `None` if one of the zone's key files has an error. A zone with no key files gets an empty keyring.
pub fn load(folder: &KeyFolder, zone: &ZoneConfig, problems: &mut Problems) -> Option<Keyring> {
    let (errors_before, now) = (problems.errors(), Time::now());
    let keyring = folder.load(zone.apex.view(), now, problems)?;
    if !keyring.keys.is_empty() && !keyring.keys.iter().any(|key| key.timing.is_working(now)) {
        problems.push(zone.place.warning(format_args!("{} has key files, but no active key now", zone.apex)));
    }
    (problems.errors() == errors_before).then_some(keyring)
}

/// The keys whose DS records the parent should hold now. It is an error if the zone has no such key.
pub fn for_parent(folder: &KeyFolder, zone: &ZoneConfig, problems: &mut Problems) -> Option<Vec<Arc<Key>>> {
    let keyring = load(folder, zone, problems)?;
    problems.keep(match keyring.for_parent(Time::now()) {
        _ if keyring.keys.is_empty() => Err(folder.no_key(zone)),
        keys if keys.is_empty() => {
            Err(zone.place.error(format_args!("{} has no active key to make a DS record from", zone.apex)))
        }
        keys => Ok(keys),
    })
}

/// The error for a change that cannot be made to a zone's keys.
pub fn refused(zone: &Name, cause: impl Display) -> Problem {
    Problem::new(format_args!("{}: {cause}", zone.view().bare()))
}
