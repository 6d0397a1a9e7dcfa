//! The keys of BIND, whose files are read as they are.

use std::path::Path;

use crate::cli::keys::keeper::refused;
use crate::cli::keys::zones::keys_of;
use crate::cli::outcome::Outcome;
use crate::config::zone::ZoneConfig;
use crate::dns::Time;
use crate::files::{Place, text};
use crate::keys::folder::{KeyFolder, NewKey};

/// BIND's key folder, which must not be the one that the keys go to.
pub fn open(path: &Path, own: &Path) -> Outcome<KeyFolder> {
    let place = Place::file(path);
    if Some(path.canonicalize().map_err(|cause| place.unreadable(cause))?) == own.canonicalize().ok() {
        return Err(place.error("this is the site's own key folder; name the one that BIND uses").into());
    }
    Ok(KeyFolder::open(path)?)
}

/// The zone's keys that are in service or still to come.
pub fn keys(folder: &KeyFolder, zone: &ZoneConfig) -> Outcome<Vec<NewKey>> {
    let mut found = Vec::new();
    for key in keys_of(folder, zone)?.keys {
        // Under `dnssec-policy`, the state file says what is served, and the times are only forecasts.
        let state = text::read_string(&key.path.with_extension("state")).unwrap_or_default();
        let says = |line: &str| state.lines().any(|own| own.trim() == line);
        let is_leaving = says("GoalState: hidden");
        if is_leaving && (says("DNSKEYState: omnipresent") || says("DNSKEYState: rumoured")) {
            let cause = format_args!("BIND is in a rollover from key {}; let it finish first", key.tag);
            return Err(refused(&zone.apex, cause));
        }
        if !is_leaving && key.timing.end().is_none_or(|end| Time::now() < end) {
            found.push(NewKey::copy_of(&key)?);
        }
    }
    Ok(found)
}
