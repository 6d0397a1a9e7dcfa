//! The `[[zone]]` tables.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;

use super::server::parse_endpoint;
use super::table::{Located, Table, boolean, choice, duration, number, path_text, seconds, text, values};
use crate::dns::Name;
use crate::dns::message::Record;
use crate::dns::reverse::{ZoneName, parse_domain, parse_prefix};
use crate::dns::time::DAY;
use crate::files::Place;

/// In `file`, this stands for the zone's name.
pub const ZONE_PLACEHOLDER: &str = "{zone}";

/// How a signed zone proves that a name is missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// RFC 4470.
    WhiteLies,
    /// RFC 9824.
    Compact,
    /// White lies whose NSEC record covers every label with the same label prefix as the missing one.
    Wide,
}

impl Denial {
    const NAMES: [(&str, Self); 3] =
        [("white-lies", Self::WhiteLies), ("compact", Self::Compact), ("wide", Self::Wide)];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// Where a zone's static records come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ZoneSource {
    File(Located<PathBuf>),
    Primaries(Box<Upstream>),
    /// Generated from environment variables.
    Records(Vec<Record>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Upstream {
    pub primaries: Vec<SocketAddr>,
    /// Where else a NOTIFY may come from.
    pub notify_from: Vec<IpNet>,
    /// The addresses to ask the primaries from, at most one of each family.
    pub sources: Vec<IpAddr>,
    pub tsig: Option<Located<Name>>,
    /// Where the transferred zone is kept.
    pub copy: PathBuf,
    pub max_transfer_mib: u32,
}

/// The path of the journal, which holds the changes received since the copy was written.
pub fn journal_of(copy: &Path) -> PathBuf {
    let mut path = copy.as_os_str().to_owned();
    path.push(".journal");
    path.into()
}

impl Upstream {
    pub fn journal(&self) -> PathBuf {
        journal_of(&self.copy)
    }

    pub fn takes_notify_from(&self, sender: IpAddr) -> bool {
        self.primaries.iter().any(|primary| primary.ip() == sender)
            || self.notify_from.iter().any(|prefix| prefix.contains(&sender))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ZoneConfig {
    pub apex: Name,
    /// The prefix, if the `[[zone]]` table is named by one. A prefix can expand to several zones.
    pub prefix: Option<IpNet>,
    /// The same prefix, if all of its zones read one file.
    pub shared_by: Option<IpNet>,
    pub place: Place,
    pub source: ZoneSource,
    pub dnssec: bool,
    pub denial: Denial,
    pub signature_validity: Duration,
    /// If `None`, the TTL comes from the parent zone if that is served here, and is otherwise one day.
    pub parent_ds_ttl: Option<Duration>,
    /// The age at which `keys maintain` rolls the KSK or the combined key.
    pub ksk_lifetime: Option<Duration>,
    pub zsk_lifetime: Option<Duration>,
    pub ilnp_with_addresses: bool,
}

impl ZoneConfig {
    pub fn new(apex: Name, place: Place, source: ZoneSource) -> Self {
        let (denial, signature_validity) = (Denial::WhiteLies, 14 * DAY);
        Self {
            apex,
            prefix: None,
            shared_by: None,
            place,
            source,
            dnssec: true,
            denial,
            signature_validity,
            parent_ds_ttl: None,
            ksk_lifetime: None,
            zsk_lifetime: None,
            ilnp_with_addresses: false,
        }
    }

    /// Reads one `[[zone]]` table, and returns a configuration for each zone that it expands to.
    pub(super) fn read(table: &mut Table<'_>) -> Option<Vec<Self>> {
        let name = table.required("name", text(str::parse::<ZoneName>));
        let apexes = name.as_ref().map(|name| name.value.apexes()).unwrap_or_default();
        let sources = ZoneSource::read(table, &apexes);
        let dnssec = table.optional("dnssec", boolean);
        let denial = table.optional("denial", choice(&Denial::NAMES));
        let signature_validity = table.optional("signature_validity", duration(2 * DAY));
        let parent_ds_ttl = table.optional("parent_ds_ttl", seconds);
        let [ksk_lifetime, zsk_lifetime] =
            ["ksk_lifetime", "zsk_lifetime"].map(|key| table.optional(key, duration(Duration::from_secs(1))));
        let ilnp_with_addresses = table.optional("ilnp_with_addresses", boolean);
        let name = name?;
        let (sources, prefix) =
            (sources?, if let ZoneName::Prefix(prefix) = name.value { Some(prefix) } else { None });
        let shared_by = prefix.filter(|_| matches!(&sources[..], [first, second, ..] if first == second));
        let defaults =
            apexes.into_iter().zip(sources).map(|(apex, source)| Self::new(apex, name.place.clone(), source));
        let zones = defaults.map(|default| Self {
            prefix,
            shared_by,
            dnssec: dnssec.unwrap_or(default.dnssec),
            denial: denial.unwrap_or(default.denial),
            signature_validity: signature_validity.unwrap_or(default.signature_validity),
            parent_ds_ttl,
            ksk_lifetime,
            zsk_lifetime,
            ilnp_with_addresses: ilnp_with_addresses.unwrap_or(default.ilnp_with_addresses),
            ..default
        });
        Some(zones.collect())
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
    /// One for each of `apexes`.
    fn read(table: &mut Table<'_>, apexes: &[Name]) -> Option<Vec<Self>> {
        let (file, folder) = (table.required("file", path_text), table.folder());
        let path =
            |file: &str, apex: &Name| folder.join(file.replace(ZONE_PLACEHOLDER, &apex.view().file_name()));
        let primaries = table.filled_list("primaries", text(parse_endpoint));
        let tsig = table.located("tsig", text(parse_domain));
        let limit = table.located("max_transfer_mib", number(1..=2048));
        let notify_from = table.list("notify_from", text(parse_prefix)).unwrap_or_default();
        let sources = table.list("transfer_source", text(parse_source)).unwrap_or_default();
        let Some(primaries) = primaries.map(values) else {
            let lists =
                [notify_from.first().map(|first| &first.place), sources.first().map(|first| &first.place)];
            let others = [tsig.as_ref().map(|key| &key.place), limit.as_ref().map(|limit| &limit.place)];
            for place in others.into_iter().chain(lists).flatten() {
                table.problems.push(place.error("this is only for a zone that has `primaries`"));
            }
            let file = file?;
            let located = |apex| Located { value: path(&file.value, apex), place: file.place.clone() };
            return Some(apexes.iter().map(located).map(Self::File).collect());
        };
        for (index, Located { value: source, place }) in sources.iter().enumerate() {
            if sources[..index].iter().any(|earlier| earlier.value.is_ipv4() == source.is_ipv4()) {
                table
                    .problems
                    .push(place.error("transfer_source: give at most one IPv4 and one IPv6 address"));
            } else if primaries.iter().all(|primary| primary.is_ipv4() != source.is_ipv4()) {
                let cause =
                    format_args!("transfer_source: {source} is not used, since no primary is of its family");
                table.problems.push(place.warning(cause));
            }
        }
        let (notify_from, sources) = (values(notify_from), values(sources));
        let max_transfer_mib = limit.map_or(512, |limit| limit.value);
        let file = file?;
        if apexes.len() > 1 && !file.value.contains(ZONE_PLACEHOLDER) {
            let cause = format!(
                "file: each of the {} zones needs a copy of its own; put {ZONE_PLACEHOLDER} in the name",
                apexes.len()
            );
            return table.problems.keep(Err(file.place.error(cause)));
        }
        let upstream = |apex| Upstream {
            primaries: primaries.clone(),
            notify_from: notify_from.clone(),
            sources: sources.clone(),
            tsig: tsig.clone(),
            copy: path(&file.value, apex),
            max_transfer_mib,
        };
        Some(apexes.iter().map(|apex| Self::Primaries(upstream(apex).into())).collect())
    }
}

fn parse_source(text: &str) -> Result<IpAddr, String> {
    text.parse().map_err(|_| format!("{text:?} is not an address with no port, such as 192.0.2.9"))
}
