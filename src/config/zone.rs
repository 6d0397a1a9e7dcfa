//! The `[[zone]]` tables.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::server::parse_endpoint;
use super::table::{Located, Table, boolean, choice, duration, number, seconds, text, values};
use crate::dns::Name;
use crate::dns::message::Record;
use crate::dns::reverse::{parse_domain, parse_zone_name};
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
    Primaries(Box<Upstream>),
    /// Made up from the environment.
    Records(Vec<Record>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Upstream {
    pub primaries: Vec<SocketAddr>,
    pub tsig: Option<Located<Name>>,
    /// Where the transferred zone is kept.
    pub copy: PathBuf,
    pub max_transfer_mib: u32,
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
        let (denial, signature_validity) = (Denial::WhiteLies, 14 * DAY);
        Self {
            apex,
            place,
            source,
            dnssec: true,
            denial,
            signature_validity,
            parent_ds_ttl: None,
            ilnp_with_addresses: false,
        }
    }

    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name", text(parse_zone_name));
        let source = ZoneSource::read(table);
        let dnssec = table.optional("dnssec", boolean);
        let denial = table
            .optional("denial", choice(&[("white-lies", Denial::WhiteLies), ("compact", Denial::Compact)]));
        let signature_validity = table.optional("signature_validity", duration(2 * DAY));
        let parent_ds_ttl = table.optional("parent_ds_ttl", seconds);
        let ilnp_with_addresses = table.optional("ilnp_with_addresses", boolean);
        let name = name?;
        let default = Self::new(name.value, name.place, source?);
        Some(Self {
            dnssec: dnssec.unwrap_or(default.dnssec),
            denial: denial.unwrap_or(default.denial),
            signature_validity: signature_validity.unwrap_or(default.signature_validity),
            parent_ds_ttl,
            ilnp_with_addresses: ilnp_with_addresses.unwrap_or(default.ilnp_with_addresses),
            ..default
        })
    }

    pub fn upstream(&self) -> Option<&Upstream> {
        if let ZoneSource::Primaries(upstream) = &self.source { Some(upstream) } else { None }
    }

    pub fn file(&self) -> Option<&Path> {
        match &self.source {
            ZoneSource::File(path) => Some(&path.value),
            ZoneSource::Primaries(upstream) => Some(&upstream.copy),
            ZoneSource::Records(_) => None,
        }
    }
}

impl ZoneSource {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let file = table.required("file", table.path());
        let primaries = table.filled_list("primaries", text(parse_endpoint));
        let tsig = table.located("tsig", text(parse_domain));
        let limit = table.located("max_transfer_mib", number(1..=2048));
        let Some(primaries) = primaries.map(values) else {
            for place in tsig.map(|key| key.place).into_iter().chain(limit.map(|limit| limit.place)) {
                table.problems.push(place.error("this is only for a zone that has `primaries`"));
            }
            return file.map(Self::File);
        };
        let max_transfer_mib = limit.map_or(512, |limit| limit.value);
        Some(Self::Primaries(Upstream { primaries, tsig, copy: file?.value, max_transfer_mib }.into()))
    }
}
