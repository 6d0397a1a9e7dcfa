//! An allocation's tables, zone files and records for the parents.

use std::net::IpAddr;
use std::time::Duration;

use crate::adopt::new_site::zones::zone_tables;
use crate::dns::reverse::{ZoneName, classless_zone, name_in_classless, name_of, prefix_of};
use crate::dns::{Name, Span, Time};
use crate::files::Problems;
use crate::keys::folder::KeyFolder;
use crate::keys::generate::NewKeys;
use crate::keys::{ds, zone_keys};
use crate::site::Site;

/// The CNAME record that leads an address to the site's smallest RFC 2317 zone for it.
pub fn alias(site: &Site, address: IpAddr) -> Option<String> {
    let target = name_in_classless(site.classless.zone_of(address)?.apex.view(), address)?;
    Some(format!("{} IN CNAME {target}", name_of(address.into())))
}

/// Who serves the new zones.
pub struct Servers {
    pub names: Vec<Name>,
    pub primary: Name,
    pub mailbox: Name,
}

impl Servers {
    /// `names` is not empty.
    pub fn new(names: Vec<Name>) -> Self {
        let primary = names[0];
        let company =
            primary.view().parent().filter(|parent| parent.labels().count() > 1).unwrap_or(primary.view());
        Self { names, primary, mailbox: company.child(b"hostmaster").unwrap_or(primary) }
    }
}

pub struct Allocation {
    /// One for each `[[zone]]` table.
    pub zones: Vec<ZoneName>,
    /// Each pool's addresses, and the RFC 2317 zone that has its PTR records.
    pub pools: Vec<(Span, Option<Name>)>,
    pub template: String,
    pub servers: Servers,
    /// Extra zone-file lines, with their owner names. A line is written to each new zone that contains its owner.
    pub records: Vec<(Name, String)>,
    /// The keys to make for each zone.
    pub keys: NewKeys,
    /// The `ksk_lifetime` and `zsk_lifetime` of each zone.
    pub lifetimes: [Option<Duration>; 2],
}

const DENIAL_HINT: &str = "# denial = \"wide\"  # against floods of random names; a new name can then stay denied for the SOA's minimum\n";

/// A zone's prefix if it has one, or else its name.
fn label(apex: &Name) -> String {
    prefix_of(apex.view()).map_or_else(|| apex.view().bare(), |prefix| prefix.to_string())
}

impl Allocation {
    fn apexes(&self) -> impl Iterator<Item = Name> {
        self.zones.iter().flat_map(ZoneName::apexes)
    }

    pub fn zone_tables(&self) -> String {
        zone_tables(&self.zones, self.lifetimes, DENIAL_HINT)
    }

    pub fn pool_tables(&self) -> String {
        let table = |(span, classless): &(Span, Option<Name>)| {
            let key = if span.contains(span.hull()) { "prefix" } else { "range" };
            let classless =
                classless.map(|zone| format!("classless = '{}'\n", zone.view().bare())).unwrap_or_default();
            format!("[[pool]]\n{key} = \"{span}\"\nname = \"{}\"\n{classless}", self.template)
        };
        self.pools.iter().map(table).collect::<Vec<_>>().join("\n")
    }

    /// The SOA timers avoid the warnings of Zonemaster: a refresh under 4 h, a retry under 1 h, or an expiry under a
    /// week.
    fn zone_text(&self, apex: &Name) -> String {
        let (Servers { names, primary, mailbox }, date) = (&self.servers, &Time::now().compact()[..8]);
        let name_servers: String = names.iter().map(|ns| format!("@ NS  {ns}\n")).collect();
        let inside = names.iter().filter(|ns| ns.view().is_within(apex.view()));
        let glue: String =
            inside.map(|ns| format!("; Give this server its address:\n; {ns} AAAA 2001:db8::53\n")).collect();
        let held = self.records.iter().filter(|(owner, _)| owner.view().is_within(apex.view()));
        let records: String = held.map(|(_, line)| format!("{line}\n")).collect();
        format!(
            "; Static data of {label}. Records here override the pool's, type by type.
$TTL 1h
@ SOA {primary} {mailbox} {date}01 4h 1h 2w 10m
{name_servers}{glue}{records}",
            label = label(apex)
        )
    }

    /// Each new zone, with the text of its file.
    pub fn zone_files(&self) -> Vec<(Name, String)> {
        self.apexes().map(|apex| (apex, self.zone_text(&apex))).collect()
    }

    /// The records to give each parent, as lines of a zone file.
    pub fn for_parents(&self, site: &Site, problems: &mut Problems) -> Option<Vec<String>> {
        let (folder, mut lines) = (problems.keep(KeyFolder::open(&site.config.server.keys))?, Vec::new());
        for name in &self.zones {
            for zone in name.apexes().iter().filter_map(|apex| site.zones.get(apex.view())) {
                let apex = &zone.config.apex;
                lines.push(format!("; For the parent of {}", label(apex)));
                lines.extend(self.servers.names.iter().map(|ns| format!("{apex} IN NS {ns}")));
                lines.extend(
                    zone_keys::for_parent(&folder, &zone.config, problems)?.iter().map(|key| ds::line(key)),
                );
                let classless = zone.config.prefix.filter(|prefix| classless_zone(*prefix).is_some());
                let addresses = classless.iter().flat_map(|prefix| prefix.subnets(32)).flatten();
                lines.extend(addresses.filter_map(|address| alias(site, address.addr())));
                lines.push(String::new());
            }
        }
        Some(lines)
    }
}
