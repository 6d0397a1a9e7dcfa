//! Faults that show only when the zones, keys and schemes are seen together.

use super::snapshot::Site;
use super::zone::Zone;
use crate::config::zone::ZoneSource;
use crate::dns::{Rtype, Time, layout};
use crate::files::Problem;
use crate::keys::keyring::holds;
use crate::keys::review;
use crate::zone::lookup::Found;

pub fn active_key(zone: &Zone, now: Time) -> Option<Problem> {
    let apex = zone.config.apex;
    let cause = format_args!(
        "{apex} has no active key now; `nibbled keys list` shows why, and `nibbled keys roll` mends it"
    );
    (!zone.keyring.as_ref()?.at(now).has_active_key).then(|| zone.config.place.error(cause))
}

pub fn warnings(site: &Site, zone: &Zone, now: Time) -> Vec<Problem> {
    let schedule = zone
        .keyring
        .iter()
        .flat_map(|keyring| review::warnings(keyring, || site.longest_ttl(zone, now), now));
    let parent = delegation(site, zone, now).map(|cause| zone.config.place.warning(cause));
    schedule.chain(parent).chain(name_servers(site, zone, now)).collect()
}

/// What is wrong with a served parent's NS and DS records for this zone, now or later in its schedule.
fn delegation(site: &Site, zone: &Zone, now: Time) -> Option<String> {
    let apex = zone.config.apex.view();
    let parent = site.parent_of(zone).filter(|parent| parent.serial().is_some())?;
    let above = parent.config.apex;
    let ds = match site.view(parent, now).0.find(apex) {
        Found::Cut { owner, rrsets } if owner == apex => rrsets.get(Rtype::DS),
        Found::Cut { .. } => return None,
        _ => return Some(format!("{above} is served too, but has no NS or DS record for {apex}")),
    };
    let advice = "see `nibbled keys ds`";
    let (ds, keyring) = match (ds, &zone.keyring) {
        (Some(ds), Some(keyring)) => (ds, keyring),
        (None, None) => return None,
        (None, Some(_)) => {
            return Some(format!("{above} has no DS record for {apex}; add the output of `nibbled keys ds`"));
        }
        (Some(_), None) => {
            return Some(format!(
                "the DS record for {apex} in {above} matches no key that signs it; {advice}"
            ));
        }
    };
    keyring.from(now).iter().find_map(|phase| {
        let keys = || phase.key_signers.iter().filter(|key| holds(&phase.published, key));
        // RFC 4035 §2.2.
        let is_of_no_key = |ds: &[u8]| !keys().any(|key| key.has_algorithm_of(ds));
        let fault = match keys().any(|key| key.is_in(ds)) {
            false => "matches no key that signs it",
            true if ds.records().any(is_of_no_key) => "names an algorithm that does not sign it",
            true => return None,
        };
        let when = if phase.from > now { format!("from {}, ", phase.from) } else { String::new() };
        Some(format!("{when}the DS record for {apex} in {above} {fault}; {advice}"))
    })
}

fn name_servers(site: &Site, zone: &Zone, now: Time) -> Vec<Problem> {
    let (view, _) = site.view(zone, now);
    // A made-up name server is known to have no address.
    let is_made_up = matches!(zone.config.source, ZoneSource::Records(_));
    let Some(ns) = view.store.glue(view.apex()).get(Rtype::NS).filter(|_| !is_made_up) else {
        return Vec::new();
    };
    let place = view.store.place(ns.line).unwrap_or_else(|| zone.config.place.clone());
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
