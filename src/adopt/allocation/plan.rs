//! Decides which zones, pools and keys an allocation needs.

use std::collections::BTreeSet;
use std::time::Duration;

use ipnet::IpNet;

use super::addresses::Addresses;
use super::contents::{Allocation, Servers, alias};
use crate::adopt::new_site::Setup;
use crate::config::zone::ZoneConfig;
use crate::dns::reverse::{ZoneName, classless_zone, is_reverse, name_of, zones_of};
use crate::dns::{Name, NameRef, Rtype, Span, Time, layout};
use crate::files::Problem;
use crate::keys::algorithm::Algorithm;
use crate::keys::ds;
use crate::keys::generate::NewKeys;
use crate::site::Site;

/// The first allocation of a new site. `zone` holds the host names, and `ns` must not be empty.
pub fn for_new_site(
    setup: &Setup,
    addresses: &Addresses,
    zone: Name,
    template: Option<String>,
    ns: Vec<Name>,
) -> Result<Allocation, Problem> {
    let (prefixes, domain) = (addresses.prefixes(), zone.view());
    let (template, flag) = match template {
        Some(template) => (template, "--name"),
        None => (format!("{{hex}}.{}", domain.bare()), "--domain"),
    };
    if addresses.forward_domain(&template, flag)?.is_some_and(|own| !own.view().is_within(domain)) {
        return Err(Problem::new(format_args!(
            "--name: {template} does not end in the --domain, {}",
            domain.bare()
        )));
    }
    let pools_in =
        |prefix| addresses.pools_in(prefix).into_iter().map(move |span| (span, classless_zone(prefix)));
    Ok(Allocation {
        zones: prefixes
            .iter()
            .copied()
            .map(ZoneName::Prefix)
            .chain([ZoneName::Domain(zone.into())])
            .collect(),
        pools: prefixes.iter().copied().flat_map(pools_in).collect(),
        template,
        servers: Servers::new(ns),
        records: Vec::new(),
        keys: setup.keys(),
        lifetimes: setup.lifetimes(),
    })
}

/// The zones and pools that `site` lacks for these addresses. Without a `template` there are no pools. If `ns` is empty or
/// `algorithm` is `None`, the new zones follow the site's other zones.
pub fn for_existing_site(
    site: &Site,
    addresses: &Addresses,
    template: Option<String>,
    ns: Vec<Name>,
    algorithm: Option<Algorithm>,
) -> Result<Allocation, Problem> {
    let domain = match &template {
        Some(template) => addresses.forward_domain(template, "--name")?,
        None if addresses.has_ranges() => {
            return Err(Problem::new("--range says which addresses get names, so it needs --name"));
        }
        None => None,
    };
    let is_served = |name: NameRef<'_>| site.zones.enclosing(name).next().is_some();
    let (mut zones, mut pools, mut records) = (Vec::new(), Vec::new(), Vec::new());
    for prefix in addresses.prefixes() {
        let span = Span::from(prefix);
        let named = if template.is_some() { addresses.pools_in(prefix) } else { Vec::new() };
        for own in &named {
            if let Some(pool) =
                site.synth.pools.holding(*own).filter(|pool| pool.span() == *own && !pool.is_listed())
            {
                return Err(pool.rule.place.error(format_args!("{own} already has a pool")));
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
        return Err(Problem::new("these addresses have their zones already; give --name to add a pool"));
    }
    let servers = if ns.is_empty() { servers_of(site) } else { Some(Servers::new(ns)) };
    let servers = servers.ok_or_else(|| {
        Problem::new("no zone has been loaded or transferred to take the name servers from; give --ns")
    })?;
    records.extend(delegations(site));
    // A single zone with a combined key would make a key export impossible for the site.
    let split = site.has_split_keys();
    // Without lifetimes, the key timer would roll the keys of every zone except the new ones.
    let first =
        |pick: fn(&ZoneConfig) -> Option<Duration>| site.config.zones.iter().find_map(|zone| pick(zone));
    let lifetimes = [first(|zone| zone.ksk_lifetime), first(|zone| zone.zsk_lifetime).filter(|_| split)];
    Ok(Allocation {
        zones,
        pools,
        template: template.unwrap_or_default(),
        servers,
        records,
        keys: NewKeys { algorithm: algorithm.unwrap_or_else(|| usual_algorithm(site)), split },
        lifetimes,
    })
}

/// The CNAME records that lead the addresses of `span` to the site's RFC 2317 zones.
fn aliases(site: &Site, span: Span) -> impl Iterator<Item = (Name, String)> {
    let blocks = site.classless.overlapping(span).flat_map(|zone| zone.span.prefixes());
    let addresses: BTreeSet<_> = blocks.flat_map(|block| block.subnets(32)).flatten().collect();
    addresses.into_iter().filter_map(|address| Some((name_of(address), alias(site, address.addr())?)))
}

/// The NS and DS records of the zones that have no parent in the site, in case a new zone becomes their parent.
fn delegations(site: &Site) -> impl Iterator<Item = (Name, String)> {
    site.zones().filter(|zone| site.parent_of(zone).is_none()).flat_map(|zone| {
        let apex = zone.config.apex;
        let keys = zone.keyring.iter().flat_map(|keyring| keyring.for_parent(Time::now()));
        let servers = zone.store.name_servers().map(move |server| format!("{apex} IN NS {server}"));
        servers.chain(keys.map(|key| ds::line(&key))).map(move |line| (apex, line))
    })
}

/// The name servers and contact of the first reverse zone, or else of the first zone.
fn servers_of(site: &Site) -> Option<Servers> {
    let zones = || site.zones().filter(|zone| zone.serial().is_some());
    let store = &zones().find(|zone| is_reverse(zone.config.apex.view())).or_else(|| zones().next())?.store;
    let mut in_soa =
        layout::split(Rtype::SOA, store.soa()?.first()).filter_map(|(_, wire)| Name::from_wire(wire));
    Some(Servers { names: store.name_servers().collect(), primary: in_soa.next()?, mailbox: in_soa.next()? })
}

/// Ed25519 if all the zones use it, and otherwise P-256. RSA and P-384 are too slow to be inherited by new zones.
fn usual_algorithm(site: &Site) -> Algorithm {
    let keyrings = site.zones().filter_map(|zone| zone.keyring.as_ref());
    let mut signers = keyrings.flat_map(|keyring| &keyring.at(Time::now()).key_signers).peekable();
    let has_chosen = signers.peek().is_some() && signers.all(|key| key.algorithm == Algorithm::Ed25519);
    if has_chosen { Algorithm::Ed25519 } else { Algorithm::EcdsaP256 }
}
