//! The zones and tables that a command's arguments name.

use std::collections::HashSet;
use std::sync::Arc;

use super::Config;
use super::schemes::TokenConfig;
use super::zone::ZoneConfig;
use crate::dns::Name;
use crate::dns::reverse::ZoneName;
use crate::files::Problem;

/// The zones that `names` lists; all of them if it is empty.
pub fn named_zones<'c>(config: &'c Config, names: &[ZoneName]) -> Result<Vec<&'c ZoneConfig>, Problem> {
    if names.is_empty() {
        return Ok(config.zones.iter().map(Arc::as_ref).collect());
    }
    let (mut named, mut seen) = (Vec::new(), HashSet::new());
    for name in names {
        let zones = config.zones_named(name);
        if zones.is_empty() {
            return Err(Problem::new(format_args!(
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
pub fn signed_zones<'c>(config: &'c Config, names: &[ZoneName]) -> Result<Vec<&'c ZoneConfig>, Problem> {
    let named = named_zones(config, names)?;
    let unsigned =
        names.iter().map(|name| config.zones_named(name)).find(|zones| zones.iter().all(|zone| !zone.dnssec));
    match unsigned.as_ref().and_then(|zones| zones.first()) {
        Some(zone) => {
            Err(zone.place.error(format_args!("{} has `dnssec = false`, and so no keys", zone.apex)))
        }
        None => Ok(named.into_iter().filter(|zone| zone.dnssec).collect()),
    }
}

/// The `[[token]]` table for `domain`. If no domain is given, the configuration must have exactly one table.
pub fn token_table(config: &Config, domain: Option<Name>) -> Result<&TokenConfig, Problem> {
    let mut tables =
        config.schemes.tokens.iter().filter(|table| domain.is_none_or(|name| name == table.domain.value));
    match (tables.next(), tables.next(), domain) {
        (Some(only), None, _) => Ok(only),
        (Some(_), Some(_), _) => {
            Err(Problem::new("there are several [[token]] tables; choose one with --domain"))
        }
        (None, _, Some(domain)) => {
            Err(Problem::new(format_args!("no [[token]] has the domain {domain}; give --secret-file")))
        }
        (None, _, None) => {
            Err(Problem::new("the configuration has no [[token]]; give --domain and --secret-file"))
        }
    }
}
