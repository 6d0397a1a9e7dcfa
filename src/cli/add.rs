//! `nibbled add`.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use ipnet::IpNet;

use super::allocation::{self, Addresses, Allocation, NewKeys, Servers, Undo, host_name, template};
use super::keys::ds::{self, Format};
use super::locked::Locked;
use super::outcome::{Outcome, failure, settle};
use super::source::ConfigSource;
use crate::config::zone::ZoneConfig;
use crate::dns::reverse::{ZoneName, classless_zone, is_reverse, name_of, zones_of};
use crate::dns::{Name, NameRef, Rtype, Span, Time, layout};
use crate::files::atomic::{self, Access};
use crate::files::{Place, text};
use crate::keys::algorithm::Algorithm;
use crate::site::{Loader, Site};

/// Add an allocation to a site: its zones, pool and keys
///
/// Appends to the configuration, and prints the NS and DS records to give each parent. Zones that are
/// served already stay as they are, and new ones get the site's key lifetimes. If any part would fail, nothing is changed.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled add --prefix 198.51.100.0/22 --name 'ip-{dashed}.user.example.net'\n  \
    nibbled add --prefix 192.0.2.0/24 --range 192.0.2.50-192.0.2.70 --name 'dhcp{index}.example.net'"
)]
pub struct Add {
    #[command(flatten)]
    addresses: Addresses,

    /// The template for the host names. If no zone holds its domain, that gets one too.
    ///
    /// Without this there is no pool, and the zones have only the records that you give them.
    #[arg(long, value_name = "TEMPLATE", value_parser = template)]
    name: Option<String>,

    /// The name servers of the new zones [default: those of the site's first reverse zone]
    #[arg(long, num_args = 1.., value_name = "NAME", value_parser = host_name)]
    ns: Vec<Name>,

    /// The new keys' algorithm [default: ED25519 if every zone has it, and otherwise ECDSAP256SHA256]
    #[arg(long)]
    algorithm: Option<Algorithm>,
}

impl Add {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let ConfigSource::File(path) = source else {
            return source
                .config()
                .and(Err(failure("this changes a configuration file, so it cannot take --from-env")));
        };
        let file = Locked::open(path).map_err(|cause| Place::file(path).unreadable(cause))?;
        let records =
            self.append(source, path, &file).map_err(|cause| cause.and_so("nothing was changed"))?;
        records.iter().try_for_each(|line| say!("{line}")).inspect_err(|_| {
            tell!("The allocation is added, but its records were not printed; `nibbled keys ds` prints the DS records.");
        })
    }

    /// Returns the records for the parents.
    fn append(self, source: &ConfigSource, path: &Path, file: &Locked) -> Outcome<Vec<String>> {
        let allocation = self.allocation(&present_site(source)?)?;
        let tables = allocation.zone_tables() + &allocation.pool_tables();
        let bytes = text::appended(&file.bytes, &format!("\n{}\n", tables.trim_end()));
        let mut undo = Undo::default();
        let site = allocation.write(path, &text::decode(bytes.clone()), &mut undo)?;
        let records = allocation.for_parents(&site)?;
        atomic::replace(&file.real_path, Access::Public, |out| out.write_all(&bytes))?;
        undo.keep();
        let is_pushed = !site.config.nodes.is_empty();
        if records.is_empty() {
            let send = if is_pushed { "Run `nibbled push`" } else { "Reload every node with the new file" };
            tell!("Added a pool to {}; its zones are served already. {send}.", path.display());
        } else {
            let send = match site.config.server.export_to {
                _ if is_pushed => "Run `nibbled push`",
                Some(_) => {
                    "Run `nibbled keys export`, copy the site with the export in place of its keys to every node and reload"
                }
                None => "Copy the site to every node and reload",
            };
            tell!("Added to {}. {send}, then give each parent its records.", path.display());
            allocation::tell_cautions(&site.config.server.keys);
        }
        Ok(records)
    }

    fn allocation(self, site: &Site) -> Outcome<Allocation> {
        let domain = match &self.name {
            Some(template) => self.addresses.forward_domain(template, "--name")?,
            None if self.addresses.has_ranges() => {
                return Err(failure("--range says which addresses get names, so it needs --name"));
            }
            None => None,
        };
        let is_served = |name: NameRef<'_>| site.zones.enclosing(name).next().is_some();
        let (mut zones, mut pools, mut records) = (Vec::new(), Vec::new(), Vec::new());
        for prefix in self.addresses.prefixes() {
            let span = Span::from(prefix);
            let named = if self.name.is_some() { self.addresses.pools_in(prefix) } else { Vec::new() };
            for own in &named {
                if let Some(pool) =
                    site.synth.pools.holding(*own).filter(|pool| pool.span() == *own && !pool.is_listed())
                {
                    return Err(pool.rule.place.error(format_args!("{own} already has a pool")).into());
                }
            }
            let holder = site.classless.overlapping(span).filter(|zone| zone.span.contains(span)).last();
            let missing: Vec<_> =
                zones_of(prefix).into_iter().filter(|part| !is_served(name_of(*part).view())).collect();
            let classless = match (holder, classless_zone(prefix)) {
                (Some(zone), _) => Some(zone.apex),
                (None, Some(zone)) if !missing.is_empty() => {
                    zones.push(ZoneName::Prefix(prefix));
                    Some(zone)
                }
                (None, _) => {
                    records.extend(aliases(site, span));
                    zones.extend(IpNet::aggregate(&missing).into_iter().map(ZoneName::Prefix));
                    None
                }
            };
            pools.extend(named.into_iter().map(|own| (own, classless)));
        }
        zones.extend(
            domain.filter(|domain| !is_served(domain.view())).map(|domain| ZoneName::Domain(domain.into())),
        );
        if zones.is_empty() && pools.is_empty() {
            return Err(failure("these addresses have their zones already; give --name to add a pool"));
        }
        let servers = if self.ns.is_empty() { servers_of(site) } else { Some(Servers::new(self.ns)) };
        let servers =
            servers.ok_or_else(|| failure("no zone has a copy to take the name servers from; give --ns"))?;
        records.extend(delegations(site));
        // One combined key would stop the site from being exported.
        let split = site.has_split_keys();
        // Without these, the timer would roll every zone but the new ones.
        let first =
            |pick: fn(&ZoneConfig) -> Option<Duration>| site.config.zones.iter().find_map(|zone| pick(zone));
        let lifetimes = [first(|zone| zone.ksk_lifetime), first(|zone| zone.zsk_lifetime).filter(|_| split)];
        Ok(Allocation {
            zones,
            pools,
            template: self.name.unwrap_or_default(),
            servers,
            records,
            keys: NewKeys { algorithm: self.algorithm.unwrap_or_else(|| usual_algorithm(site)), split },
            lifetimes,
        })
    }
}

/// The CNAME records that lead the addresses of `span` to the site's RFC 2317 zones.
fn aliases(site: &Site, span: Span) -> impl Iterator<Item = (Name, String)> {
    let blocks = site.classless.overlapping(span).flat_map(|zone| zone.span.prefixes());
    let addresses: BTreeSet<_> = blocks.flat_map(|block| block.subnets(32)).flatten().collect();
    addresses
        .into_iter()
        .filter_map(|address| Some((name_of(address), allocation::alias(site, address.addr())?)))
}

/// The NS and DS records of the zones that have no parent here, in case a new zone becomes that.
fn delegations(site: &Site) -> impl Iterator<Item = (Name, String)> {
    site.zones().filter(|zone| site.parent_of(zone).is_none()).flat_map(|zone| {
        let apex = zone.config.apex;
        let keys = zone.keyring.iter().flat_map(|keyring| keyring.for_parent(Time::now()));
        let servers = zone.store.name_servers().map(move |server| format!("{apex} IN NS {server}"));
        servers.chain(keys.map(|key| ds::line(&key, Format::Zone))).map(move |line| (apex, line))
    })
}

/// The site as it is. Its warnings are left for the load of the new one.
fn present_site(source: &ConfigSource) -> Outcome<Site> {
    let mut loader = Loader::new(Time::now());
    let site = source.load(&mut loader).filter(|site| !site.holds_back());
    site.map_or_else(|| settle(None, &loader.faults.all()), Ok)
}

/// The name servers and contact of the first reverse zone, or else of the first zone.
fn servers_of(site: &Site) -> Option<Servers> {
    let zones = || site.zones().filter(|zone| zone.serial().is_some());
    let store = &zones().find(|zone| is_reverse(zone.config.apex.view())).or_else(|| zones().next())?.store;
    let mut in_soa =
        layout::split(Rtype::SOA, store.soa()?.first()).filter_map(|(_, wire)| Name::from_wire(wire));
    Some(Servers { names: store.name_servers().collect(), primary: in_soa.next()?, mailbox: in_soa.next()? })
}

/// A site that has chosen Ed25519 for all its zones gets it for a new one. RSA and P-384 are too slow to pass on.
fn usual_algorithm(site: &Site) -> Algorithm {
    let keyrings = site.zones().filter_map(|zone| zone.keyring.as_ref());
    let mut signers = keyrings.flat_map(|keyring| &keyring.at(Time::now()).key_signers).peekable();
    let has_chosen = signers.peek().is_some() && signers.all(|key| key.algorithm == Algorithm::Ed25519);
    if has_chosen { Algorithm::Ed25519 } else { Algorithm::EcdsaP256 }
}
