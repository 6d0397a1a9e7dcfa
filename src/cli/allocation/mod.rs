//! What `init`, `adopt` and `add` share: the tables, zone files and keys for some prefixes.

mod addresses;
mod node;
mod setup;
mod undo;

use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::addresses::Addresses;
pub use self::setup::{KEYS, NewKeys, Setup};
pub use self::undo::Undo;
use super::keys::ds::{self, Format};
use super::keys::generate::Generate;
use super::outcome::{Outcome, go_on_after, settle};
use crate::config::zone::ZONE_PLACEHOLDER;
use crate::config::{Config, quoted};
use crate::dns::reverse::{ZoneName, classless_zone, name_in_classless, name_of, parse_domain, prefix_of};
use crate::dns::text::is_host_character;
use crate::dns::time::spell;
use crate::dns::{Name, Span, Time};
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problems};
use crate::keys::folder::KeyFolder;
use crate::site::{Loader, Site};

/// These names go into file names, TOML and zone files unquoted.
pub fn host_name(text: &str) -> Result<Name, String> {
    let name = parse_domain(text)?;
    if name == Name::ROOT || !text.chars().all(is_host_character) || text.parse::<IpAddr>().is_ok() {
        return Err("not a host name of letters, digits and dashes".into());
    }
    Ok(name)
}

pub fn template(text: &str) -> Result<String, String> {
    match text.chars().all(|c| is_host_character(c) || "{:}".contains(c)) {
        true => Ok(text.into()),
        false => {
            Err("not a template of letters, digits, dashes and placeholders, such as {hex}.user.example.net"
                .into())
        }
    }
}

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
    /// Zone-file lines and their owners, each for the new zone that holds it, if any does.
    pub records: Vec<(Name, String)>,
    /// Whether each zone gets a KSK and a ZSK.
    pub keys: NewKeys,
    /// The `ksk_lifetime` and `zsk_lifetime` of each zone.
    pub lifetimes: [Option<Duration>; 2],
}

/// The last words of a command that has made zones.
pub fn tell_cautions(keys: &Path) {
    tell!(
        "If another server has one of these zones now, a new DS would take it off the air; see docs/tasks/migration.md."
    );
    tell!("Back up the folder {}: a lost key takes its zone off the air.", keys.display());
}

const DENIAL_HINT: &str = "# denial = \"wide\"  # against floods of random names; a new name can then stay denied for the SOA's minimum\n";

fn file_of(apex: &Name) -> String {
    format!("zones/{}.zone", apex.view().file_name())
}

/// A zone as people name it.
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

    /// Zonemaster remarks on a refresh under 4 h, a retry under 1 h and an expiry under a week.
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

    /// As [`write_site`], and loads the result.
    pub fn write(&self, path: &Path, text: &str, undo: &mut Undo) -> Outcome<Site> {
        let zones = self.apexes().map(|apex| (apex, self.zone_text(&apex))).collect();
        load_site(write_site(path, text, zones, self.keys, undo)?, &Problems::default())
    }

    /// The records to give each parent, as lines of a zone file.
    pub fn for_parents(&self, site: &Site) -> Outcome<Vec<String>> {
        let (folder, mut lines) = (KeyFolder::open(&site.config.server.keys)?, Vec::new());
        for name in &self.zones {
            for zone in name.apexes().iter().filter_map(|apex| site.zones.get(apex.view())) {
                let apex = &zone.config.apex;
                lines.push(format!("; For the parent of {}", label(apex)));
                lines.extend(self.servers.names.iter().map(|ns| format!("{apex} IN NS {ns}")));
                lines.extend(
                    ds::for_parent(&folder, &zone.config)?.iter().map(|key| ds::line(key, Format::Zone)),
                );
                let classless = zone.config.prefix.filter(|prefix| classless_zone(*prefix).is_some());
                let addresses = classless.iter().flat_map(|prefix| prefix.subnets(32)).flatten();
                lines.extend(addresses.filter_map(|address| alias(site, address.addr())));
                lines.push(String::new());
            }
        }
        Ok(lines)
    }
}

/// `lifetimes` are those of the KSK and the ZSK. `hint` is a comment line that ends each table.
pub fn zone_tables(zones: &[ZoneName], lifetimes: [Option<Duration>; 2], hint: &str) -> String {
    let lifetimes = ["ksk_lifetime", "zsk_lifetime"].into_iter().zip(lifetimes);
    let lifetimes: String =
        lifetimes.filter_map(|(key, span)| Some(format!("{key} = \"{}\"\n", spell(span?)))).collect();
    let table = |zone: &ZoneName| {
        let file = match &zone.apexes()[..] {
            [only] => format!("\"{}\"", file_of(only)),
            all => {
                format!("\"zones/{ZONE_PLACEHOLDER}.zone\"  # one for each of its {} zones", all.len())
            }
        };
        format!("[[zone]]\nname = {}\nfile = {file}\n{lifetimes}{hint}\n", quoted(&zone.to_string()))
    };
    zones.iter().map(table).collect()
}

/// Writes the zone files and keys, and returns the configuration that `text` would be if it were at `path`.
/// All that was written is removed again unless the caller keeps it.
pub fn write_site(
    path: &Path,
    text: &str,
    zones: Vec<(Name, String)>,
    NewKeys { algorithm, split }: NewKeys,
    undo: &mut Undo,
) -> Outcome<Config> {
    let mut problems = Problems::default();
    let config = settle(Config::parse(path, text, &mut problems), &problems)?;
    [&config.folder, &config.folder.join("zones")]
        .into_iter()
        .for_each(|folder| atomic::remove_staged(folder));
    let names: Vec<_> = zones.iter().map(|(apex, _)| ZoneName::Domain((*apex).into())).collect();
    let mut files: Vec<(PathBuf, String)> =
        zones.into_iter().map(|(apex, text)| (config.folder.join(file_of(&apex)), text)).collect();
    // A run that was killed leaves files that the next one can use.
    files.retain(|(path, text)| fs::read_to_string(path).ok().as_ref() != Some(text));
    if let Some((taken, _)) = files.iter().rev().find(|(path, _)| path.symlink_metadata().is_ok()) {
        return Err(Place::file(taken).error("already exists, so nothing was written").into());
    }
    for (path, text) in &files {
        undo.will_create(path);
        atomic::create(path, Access::Public, text)?;
    }
    if !names.is_empty() {
        undo.will_create(&config.server.keys);
        Generate { zones: names, algorithm, split }.make(&config, |key| {
            undo.created([key.path.clone(), key.path.with_extension("key")]);
            Ok(())
        })?;
    }
    Ok(config)
}

/// Loads a new site, which may have no fault but bad rows. It does not repeat the warnings of `told`.
pub fn load_site(config: Config, told: &Problems) -> Outcome<Site> {
    let mut loader = Loader::new(Time::now());
    let site = loader.load(config).filter(|site| !site.holds_back());
    go_on_after(told, site, &loader.faults)
}
