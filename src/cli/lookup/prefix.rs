//! `nibbled lookup PREFIX`: a prefix's zone names, and what serves them.

use std::fmt::Display;

use ipnet::IpNet;

use crate::cli::outcome::{Outcome, counted};
use crate::dns::reverse::{ZoneName, classless_span, prefix_of};
use crate::dns::{Name, NameRef, Rtype, Span, Time, layout};
use crate::files::Place;
use crate::site::{Site, Zone};
use crate::synth::pool::Member;
use crate::zone::lookup::Found;

/// Of each kind of line. A prefix can hold a million customers.
const MAX_SHOWN: usize = 200;

pub fn describe(site: &Site, prefix: IpNet, now: Time) -> Outcome {
    let span = Span::from(prefix);
    let holder = site.classless.overlapping(span).filter(|zone| zone.span.contains(span)).last();
    let names = holder.map_or_else(|| ZoneName::Prefix(prefix).apexes(), |zone| vec![zone.apex]);
    say!("; {prefix} has {}", counted(names.len(), "zone name"))?;
    for name in &names {
        let addresses = span_of(name.view()).or(holder.map(|zone| zone.span)).unwrap_or(span);
        match site.zones.enclosing(name.view()).next() {
            Some(zone) if zone.config.apex == *name => say!("{name} ; {addresses}, a zone of this site"),
            Some(zone) => match site.view(zone, now).0.find(name.view()) {
                Found::Cut { .. } => say!("{name} ; {addresses}, delegated"),
                _ => say!("{name} ; {addresses}, in the zone {}", zone.config.apex),
            },
            None => say!("{name} ; {addresses}, in no zone of this site"),
        }?;
    }
    let is_inside = |zone: &Zone| names.iter().any(|name| zone.config.apex.view().is_within(name.view()));
    let holds_one = |zone: &Zone| names.iter().any(|name| name.view().is_within(zone.config.apex.view()));
    let zones: Vec<_> = site.zones().filter(|zone| is_inside(zone) || holds_one(zone)).collect();
    let source = |zone: &Zone| zone.config.file().map_or(zone.config.place.clone(), Place::file);
    list(
        "zone",
        zones
            .iter()
            .map(|zone| format!("{} at {}, from {}", zone.config.apex, zone.config.place, source(zone))),
    )?;

    let pools = || site.synth.pools.overlapping(span);
    let one_way = |pool: &Member| match (pool.makes_pointers(), pool.makes_addresses()) {
        (true, true) => "",
        (true, false) => " (reverse only)",
        (false, _) => " (forward only)",
    };
    list("pool", pools().map(|pool| format!("{}{}", pool.rule, one_way(pool))))?;
    let holes = pools().flat_map(|pool| pool.excluded()).filter(|hole| hole.value.overlaps(span));
    list("exclusion", holes.map(|hole| format!("{} at {}", hole.value, hole.place)))?;
    list("delegation", zones.iter().flat_map(|zone| delegations(site, zone, span, now)))
}

/// The addresses that a reverse name stands for.
fn span_of(name: NameRef<'_>) -> Option<Span> {
    prefix_of(name).map(Span::from).or_else(|| classless_span(name))
}

fn delegations<'s>(
    site: &'s Site,
    zone: &'s Zone,
    span: Span,
    now: Time,
) -> impl Iterator<Item = String> + 's {
    let (view, _) = site.view(zone, now);
    let own = view.store.names().filter(|(_, rrsets)| rrsets.get(Rtype::NS).is_some());
    let listed = view.listed.into_iter().flat_map(|list| list.names());
    let listed = listed.filter(move |(name, _)| view.store.glue(name.view()).get(Rtype::NS).is_none());
    own.chain(listed).filter_map(move |(name, _)| {
        // An RFC 2317 block can have any name, and is then shown with all of its /24.
        let addresses =
            name.view().ancestors().find_map(span_of).filter(|addresses| addresses.overlaps(span))?;
        let Found::Cut { owner, rrsets } = view.find(name.view()) else { return None };
        let servers = rrsets.get(Rtype::NS).filter(|_| owner == name.view())?.records();
        let servers: Vec<_> = servers
            .filter_map(|data| layout::target(Rtype::NS, data))
            .map(|name: Name| name.to_string())
            .collect();
        let signed = if rrsets.get(Rtype::DS).is_some() { ", with a DS" } else { "" };
        let place =
            view.layers().place(rrsets, Rtype::NS).map(|place| format!(", at {place}")).unwrap_or_default();
        Some(format!("{addresses} is {name}, served by {}{signed}{place}", servers.join(" ")))
    })
}

fn list(kind: &str, mut lines: impl Iterator<Item = impl Display>) -> Outcome {
    lines.by_ref().take(MAX_SHOWN).try_for_each(|line| say!("; {kind}: {line}"))?;
    match lines.count() {
        0 => Ok(()),
        more => say!("; {} not shown; look up a longer prefix", counted(more, &format!("more {kind}"))),
    }
}
