//! Takes over the keys of another server, so that the DS records at the parents stay valid.

pub mod bind;
pub mod knot;
pub mod pem_files;

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use super::folder::{KeyFolder, NewKey};
use super::key::Key;
use super::zone_keys::refused;
use crate::config::zone::ZoneConfig;
use crate::files::Problem;

/// Each zone, with the keys to take over.
pub type Found<'c> = Vec<(&'c ZoneConfig, Vec<NewKey>)>;

/// Gets each zone's keys from `source`. A zone that has none there is an error if the operator named the zones. Otherwise it
/// is passed to `on_skip`.
pub fn collect<'c, E: From<Problem>>(
    zones: &[&'c ZoneConfig],
    were_named: bool,
    source: impl Display,
    keys: impl Fn(&ZoneConfig) -> Result<Vec<NewKey>, E>,
    on_skip: impl Fn(&ZoneConfig),
) -> Result<Found<'c>, E> {
    let mut all = Vec::new();
    for &zone in zones {
        match keys(zone)? {
            found if !found.is_empty() => all.push((zone, found)),
            _ if were_named => {
                return Err(refused(&zone.apex, format_args!("{source} has no keys for it")).into());
            }
            _ => on_skip(zone),
        }
    }
    if all.is_empty() {
        Err(Problem::new(format_args!("{source} has keys for none of the zones")).into())
    } else {
        Ok(all)
    }
}

/// Stores the keys that were found. `existing` has the keys that each of those zones has here already. If one of them is not
/// being imported, nothing is changed, unless `replace` allows it to be moved aside.
pub fn install(
    folder: &mut KeyFolder,
    found: &Found<'_>,
    existing: &[Vec<Arc<Key>>],
    replace: bool,
    on_moved: impl Fn(&Key, &Path),
) -> Result<(), Problem> {
    let is_among = |key: &Key, found: &[NewKey]| found.iter().any(|new| new.dnskey == key.dnskey);
    for ((zone, found), keys) in found.iter().zip(existing).filter(|_| !replace) {
        if let Some(other) = keys.iter().find(|key| !is_among(key, found)) {
            let cause = format_args!(
                "it has another key here, {}; if the parent has no DS for that key, add --replace",
                other.tag
            );
            return Err(refused(&zone.apex, cause));
        }
    }
    for ((zone, found), keys) in found.iter().zip(existing) {
        for other in keys.iter().filter(|key| !is_among(key, found)) {
            on_moved(other, &folder.set_aside(other)?);
        }
        for new in found.iter().filter(|new| keys.iter().all(|key| key.dnskey != new.dnskey)) {
            folder.store(zone.apex.view(), new)?;
        }
    }
    Ok(())
}
