//! `nibbled lookup PREFIX`: a prefix's zone names, and what serves them. The fields' names are in `lookup --json`, so programs
//! rely on them.

use std::fmt::{self, Display};

use ipnet::IpNet;
use serde::Serialize;

use super::named::{self, Named};
use super::places::Places;
use crate::dns::reverse::{ZoneName, classless_span, prefix_of};
use crate::dns::{Name, NameRef, Rtype, Span, Time, layout};
use crate::files::Place;
use crate::site::{Site, Zone};
use crate::synth::pool::SitePool;
use crate::zone::lookup::Found;
use crate::zone::static_records::StaticRecords;
use crate::zonefile::print;

#[derive(Serialize)]
pub struct Report {
    pub prefix: String,
    pub zone_names: Vec<ReverseName>,
    pub zones: Vec<ServedZone>,
    pub pools: Vec<Pool>,
    pub exclusions: Vec<Exclusion>,
    pub delegations: Vec<Delegation>,
    pub addresses: Vec<Named>,
}

#[derive(Serialize)]
pub struct ReverseName {
    name: String,
    addresses: String,
    /// The site's zone that has this name or holds it.
    zone: Option<String>,
    delegated: bool,
}

#[derive(Serialize)]
pub struct ServedZone {
    pub name: String,
    pub place: String,
    pub file: String,
}

#[derive(Serialize)]
pub struct Pool {
    addresses: String,
    template: String,
    ttl: u32,
    direction: &'static str,
    place: String,
    #[serde(skip)]
    rule: String,
}

#[derive(Serialize)]
pub struct Exclusion {
    pub addresses: String,
    pub place: String,
}

#[derive(Serialize)]
pub struct Delegation {
    addresses: String,
    zone: String,
    ns: Vec<String>,
    ds: Vec<String>,
    places: Vec<String>,
}

impl Report {
    /// The search for named addresses stops once it has found more than `enough`.
    pub fn new(site: &Site, prefix: IpNet, enough: usize, now: Time) -> Self {
        let span = Span::from(prefix);
        let holder = site.classless.overlapping(span).filter(|zone| zone.span.contains(span)).last();
        let names = holder.map_or_else(|| ZoneName::Prefix(prefix).apexes(), |zone| vec![zone.apex]);
        let reverse_name = |name: &Name| {
            let zone = site.zones.enclosing(name.view()).next();
            ReverseName {
                name: name.to_string(),
                addresses: span_of(name.view()).or(holder.map(|zone| zone.span)).unwrap_or(span).to_string(),
                zone: zone.map(|zone| zone.config.apex.to_string()),
                delegated: zone.is_some_and(|zone| {
                    matches!(site.view(zone, now).0.find(name.view()), Found::Cut { .. })
                }),
            }
        };
        let is_related = |apex: NameRef<'_>| {
            names.iter().any(|name| apex.is_within(name.view()) || name.view().is_within(apex))
        };
        let zones: Vec<&Zone> =
            site.zones().map(AsRef::as_ref).filter(|zone| is_related(zone.config.apex.view())).collect();
        let pools = || site.synth.pools.overlapping(span);
        let holes = pools().flat_map(|pool| pool.excluded()).filter(|hole| hole.value.overlaps(span));
        Self {
            prefix: prefix.to_string(),
            zone_names: names.iter().map(reverse_name).collect(),
            zones: zones.iter().map(|zone| ServedZone::new(zone)).collect(),
            pools: pools().map(Pool::new).collect(),
            exclusions: holes
                .map(|hole| Exclusion { addresses: hole.value.to_string(), place: hole.place.to_string() })
                .collect(),
            delegations: delegations(site, &zones, span, now),
            addresses: named::inside(site, prefix, enough),
        }
    }
}

impl Display for ReverseName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ; {}, ", self.name, self.addresses)?;
        match &self.zone {
            Some(zone) if *zone == self.name => f.write_str("a zone of this site"),
            Some(_) if self.delegated => f.write_str("delegated"),
            Some(zone) => write!(f, "in the zone {zone}"),
            None => f.write_str("in no zone of this site"),
        }
    }
}

impl ServedZone {
    fn new(Zone { config, .. }: &Zone) -> Self {
        let file = config.file().map_or(config.place.clone(), Place::file);
        Self { name: config.apex.to_string(), place: config.place.to_string(), file: file.to_string() }
    }
}

impl Pool {
    fn new(pool: &SitePool) -> Self {
        Self {
            addresses: pool.span().to_string(),
            template: pool.template_text().into(),
            ttl: pool.rule.ttl,
            direction: pool.direction().name(),
            place: pool.rule.place.to_string(),
            rule: pool.rule.to_string(),
        }
    }
}

impl Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.rule)?;
        if self.direction == "both" { Ok(()) } else { write!(f, " ({} only)", self.direction) }
    }
}

impl Display for Delegation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let signed = if self.ds.is_empty() { "" } else { ", with a DS" };
        write!(f, "{} is {}, served by {}{signed}", self.addresses, self.zone, self.ns.join(" "))?;
        if self.places.is_empty() { Ok(()) } else { write!(f, ", at {}", self.places.join(", ")) }
    }
}

/// The addresses that a reverse name stands for.
fn span_of(name: NameRef<'_>) -> Option<Span> {
    prefix_of(name).map(Span::from).or_else(|| classless_span(name))
}

fn delegations(site: &Site, zones: &[&Zone], span: Span, now: Time) -> Vec<Delegation> {
    let mut cuts = Vec::new();
    for (view, _) in zones.iter().map(|zone| site.view(zone, now)) {
        let own = view.store.names().filter(|(_, rrsets)| rrsets.get(Rtype::NS).is_some());
        let listed = view.listed.into_iter().flat_map(|list| list.names());
        let listed = listed.filter(|(name, _)| view.store.glue(name.view()).get(Rtype::NS).is_none());
        for (name, _) in own.chain(listed) {
            // An RFC 2317 block can have any name, and is then shown with all of its /24.
            let addresses =
                name.view().ancestors().find_map(span_of).filter(|addresses| addresses.overlaps(span));
            if let (Some(addresses), Found::Cut { owner, rrsets }) = (addresses, view.find(name.view()))
                && owner == name.view()
            {
                cuts.push((addresses, name, rrsets));
            }
        }
    }
    let places = Places::new(site, cuts.iter().map(|(_, name, _)| *name));
    let delegation = |(addresses, name, rrsets): &(Span, Name, StaticRecords<'_>)| {
        // A delegation's records are in the parent zone, which is the zone that answers a DS query.
        let mut all = places.of(name, Rtype::NS, Rtype::DS);
        let of_ds: Vec<_> =
            places.of(name, Rtype::DS, Rtype::DS).into_iter().filter(|place| !all.contains(place)).collect();
        all.extend(of_ds);
        Delegation {
            addresses: addresses.to_string(),
            zone: name.to_string(),
            ns: rrsets
                .get(Rtype::NS)
                .into_iter()
                .flat_map(layout::targets)
                .map(|server| server.to_string())
                .collect(),
            ds: rrsets
                .get(Rtype::DS)
                .into_iter()
                .flat_map(|ds| ds.records())
                .map(|data| print::data(Rtype::DS, data))
                .collect(),
            places: all,
        }
    };
    cuts.iter().map(delegation).collect()
}
