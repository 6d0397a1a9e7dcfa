//! The `[[zone]]` tables.

use std::path::PathBuf;
use std::time::Duration;

use super::table::{Located, Table, boolean, choice, duration, seconds, text};
use crate::dns::Name;
use crate::dns::message::Record;
use crate::dns::reverse::parse_zone_name;
use crate::files::Place;

pub const DAY: Duration = Duration::from_secs(86_400);

/// How a signed zone proves that a name is missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// RFC 4470.
    WhiteLies,
    /// RFC 9824.
    Compact,
}

/// Where a zone's static records come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ZoneSource {
    File(Located<PathBuf>),
    /// Made up from the environment.
    Records(Vec<Record>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ZoneConfig {
    pub apex: Name,
    pub place: Place,
    pub source: ZoneSource,
    pub dnssec: bool,
    pub denial: Denial,
    pub signature_validity: Duration,
    /// `None` is what a served parent has, or else a day.
    pub parent_ds_ttl: Option<Duration>,
    pub ilnp_with_addresses: bool,
}

impl ZoneConfig {
    pub fn new(apex: Name, place: Place, source: ZoneSource) -> Self {
        Self {
            apex,
            place,
            source,
            dnssec: true,
            denial: Denial::WhiteLies,
            signature_validity: 14 * DAY,
            parent_ds_ttl: None,
            ilnp_with_addresses: false,
        }
    }

    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name", text(parse_zone_name));
        let file = table.required("file", table.path());
        let dnssec = table.optional("dnssec", boolean);
        let denial = table
            .optional("denial", choice(&[("white-lies", Denial::WhiteLies), ("compact", Denial::Compact)]));
        let signature_validity = table.optional("signature_validity", duration(2 * DAY));
        let ilnp_with_addresses = table.optional("ilnp_with_addresses", boolean);
        let parent_ds_ttl = table.optional("parent_ds_ttl", seconds);
        let name = name?;
        let default = Self::new(name.value, name.place, ZoneSource::File(file?));
        Some(Self {
            dnssec: dnssec.unwrap_or(default.dnssec),
            denial: denial.unwrap_or(default.denial),
            signature_validity: signature_validity.unwrap_or(default.signature_validity),
            ilnp_with_addresses: ilnp_with_addresses.unwrap_or(default.ilnp_with_addresses),
            parent_ds_ttl,
            ..default
        })
    }
}
