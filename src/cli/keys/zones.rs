//! Helpers for the commands that work on several zones.

use crate::cli::outcome::{Failure, Outcome, settled};
use crate::config::zone::ZoneConfig;
use crate::dns::Name;
use crate::keys::folder::KeyFolder;
use crate::keys::keyring::Keyring;
use crate::keys::zone_keys;

/// How many zones a message names before it only counts them.
const NAMED: usize = 4;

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

/// A zone's keys, once the problems of their files have been printed.
pub fn keys_of(folder: &KeyFolder, zone: &ZoneConfig) -> Outcome<Keyring> {
    settled(|problems| zone_keys::load(folder, zone, problems))
}

/// Runs `work` for each zone. A failure is printed, and the other zones still run. Returns the successful results, and
/// the outcome for the whole command.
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
