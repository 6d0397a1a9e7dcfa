//! Faults that show only when the zones, keys and schemes are seen together.

use super::{Site, Zone};
use crate::config::zone::ZoneSource;
use crate::dns::{Rtype, Time, layout};
use crate::files::{Problem, Problems};
use crate::zone::lookup::Found;

pub fn run(site: &Site, now: Time, problems: &mut Problems) {
    for zone in site.zones() {
        let found = [active_key(zone, now), delegation(site, zone, now)];
        found
            .into_iter()
            .flatten()
            .chain(name_servers(site, zone, now))
            .for_each(|problem| problems.push(problem));
    }
}

fn active_key(zone: &Zone, now: Time) -> Option<Problem> {
    let apex = zone.config.apex;
    let cause =
        format_args!("{apex} has no key that is published and active now; see the times in its key files");
    (!zone.keyring.as_ref()?.at(now).has_active_key).then(|| zone.config.place.error(cause))
}

/// A served parent that lacks the delegation denies that the child exists.
fn delegation(site: &Site, zone: &Zone, now: Time) -> Option<Problem> {
    let apex = zone.config.apex.view();
    let parent = site.zones.enclosing(apex.parent()?).next()?;
    let (parent_apex, place) = (parent.config.apex, &zone.config.place);
    match site.view(parent, now).0.find(apex) {
        Found::Cut { .. } => None,
        _ => {
            Some(place.warning(format_args!("{parent_apex} is served too, but has no NS record for {apex}")))
        }
    }
}

fn name_servers(site: &Site, zone: &Zone, now: Time) -> Vec<Problem> {
    let (view, _) = site.view(zone, now);
    // A made-up name server is known to have no address.
    if matches!(zone.config.source, ZoneSource::Records(_)) {
        return Vec::new();
    }
    let Some(ns) = zone.store.glue(view.apex()).get(Rtype::NS) else { return Vec::new() };
    let place = zone.store.place(ns.line).unwrap_or_else(|| zone.config.place.clone());
    let targets = ns.records().filter_map(|data| layout::target(Rtype::NS, data));
    targets
        .filter(|target| target.view().is_within(view.apex()))
        .filter(|target| match view.find(target.view()) {
            Found::Node(node) => node.get(Rtype::A).or(node.get(Rtype::AAAA)).is_none(),
            Found::Cut { .. } => false,
            Found::Dname { .. } | Found::Missing { .. } => true,
        })
        .map(|target| place.warning(format_args!("the name server {target} has no A or AAAA record")))
        .collect()
}
