//! The keys of BIND, whose files are read as they are.

use std::path::Path;

use crate::dns::{Name, Time};
use crate::files::{Place, Problem, text};
use crate::keys::folder::{KeyFolder, NewKey};
use crate::keys::keyring::Keyring;
use crate::keys::zone_keys::refused;

/// Opens BIND's key folder, which must differ from `own`, the site's key folder.
pub fn open(path: &Path, own: &Path) -> Result<KeyFolder, Problem> {
    let place = Place::file(path);
    if Some(path.canonicalize().map_err(|cause| place.unreadable(cause))?) == own.canonicalize().ok() {
        return Err(place.error("this is the site's own key folder; name the one that BIND uses"));
    }
    KeyFolder::open(path)
}

/// The zone's keys that are in service or still to come.
pub fn keys(apex: &Name, keyring: Keyring) -> Result<Vec<NewKey>, Problem> {
    let mut found = Vec::new();
    for key in keyring.keys {
        // Under `dnssec-policy`, the `.state` file says which keys are served. The times in the key files are only
        // forecasts.
        let state = text::read_string(&key.path.with_extension("state")).unwrap_or_default();
        let says = |line: &str| state.lines().any(|own| own.trim() == line);
        let is_leaving = says("GoalState: hidden");
        if is_leaving && (says("DNSKEYState: omnipresent") || says("DNSKEYState: rumoured")) {
            let cause = format_args!("BIND is in a rollover from key {}; let it finish first", key.tag);
            return Err(refused(apex, cause));
        }
        if !is_leaving && key.timing.end().is_none_or(|end| Time::now() < end) {
            found.push(NewKey::copy_of(&key)?);
        }
    }
    Ok(found)
}
