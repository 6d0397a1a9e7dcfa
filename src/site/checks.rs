//! Faults that show only when the zones, keys and schemes are seen together.

use std::time::Duration;

use super::snapshot::Site;
use super::zone::Zone;
use crate::config::Config;
use crate::config::changes::default_store;
use crate::config::server::ServerConfig;
use crate::config::zone::{Denial, ZoneConfig, ZoneSource};
use crate::dns::time::spell;
use crate::dns::{Rrset, Rtype, Time, layout};
use crate::files::{Place, Problem};
use crate::keys::keyring::Keyring;
use crate::keys::presigned::Presigned;
use crate::keys::schedule_warnings;
use crate::zone::lookup::Found;

/// How long before a key export's end the warnings start.
const LAST_WEEKS: Duration = Duration::from_secs(21 * 86_400);

pub fn active_key(zone: &ZoneConfig, keyring: &Keyring, now: Time) -> Option<Problem> {
    let apex = zone.apex;
    let cause = format_args!(
        "{apex} has no active key now; `nibbled keys list` shows why, and `nibbled keys roll` fixes it"
    );
    (!keyring.at(now).has_active_key).then(|| zone.place.error(cause))
}

fn how_to_export(server: &ServerConfig, export: &Presigned) -> String {
    let span = spell(export.made.until(export.until).max(server.export_for));
    let command = match server.export_to {
        Some(_) => "nibbled keys export".into(),
        None => format!("nibbled keys export DIR --for {span}"),
    };
    format!("run `{command}` on the key host, and copy the key export to every node")
}

/// Reports a key export that is near its end or past it.
pub fn export_end(server: &ServerConfig, zone: &Zone, now: Time) -> Option<Problem> {
    let export = zone.export().filter(|export| now.until(export.until) < LAST_WEEKS)?;
    let (folder, until, remedy) = (Place::file(&server.keys), export.until, how_to_export(server, export));
    Some(match export.has_ended(now) {
        true => folder.error(format_args!("the key export ended at {until}; {remedy}")),
        false => folder.warning(format_args!("the key export ends at {until}; {remedy}")),
    })
}

/// Reports a CDS or CDNSKEY record in the zone file that asks the parent to remove the DS, if the key export has no
/// signature for it.
pub fn unsigned_request(server: &ServerConfig, zone: &Zone, now: Time) -> Option<Problem> {
    let (export, keys) =
        (zone.export().filter(|export| !export.has_ended(now))?, &zone.keyring.as_ref()?.at(now).key_signers);
    let is_unsigned = |rrset: &Rrset<'_>| keys.iter().any(|key| export.signature(key, *rrset, now).is_none());
    let rrset = zone.static_cds_rrsets().into_iter().find(is_unsigned)?;
    let (place, remedy) =
        (zone.store.place(rrset.line).unwrap_or(Place::file(&server.keys)), how_to_export(server, export));
    Some(place.error(format_args!("the key export has no signature for this {}; {remedy}", rrset.rtype)))
}

/// Warns of a change store in the default place that the configuration no longer uses.
pub fn unused_store(config: &Config) -> Option<Problem> {
    let usual = Some(default_store(&config.home)).filter(|usual| usual.exists())?;
    let real = usual.canonicalize().ok();
    let is_used = config.changes.as_ref().is_some_and(|changes| changes.store.canonicalize().ok() == real);
    let cause = "the live changes in this file are not served, since no [changes] table uses it; \
        if that is intended, move the file away";
    (!is_used).then(|| Place::file(usual).warning(cause))
}

pub fn warnings(site: &Site, zone: &Zone, now: Time) -> Vec<Problem> {
    // A key export has only a part of the schedule. The whole schedule is checked on the key host.
    let schedule = zone
        .keyring
        .iter()
        .filter(|keyring| keyring.export().is_none())
        .flat_map(|keyring| schedule_warnings::warnings(keyring, || site.longest_ttl(zone, now), now));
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
        _ => {
            let is_wide = parent.config.denial == Denial::Wide && parent.keyring.is_some();
            let harm = if is_wide { ", so its wide denials can hide that zone from resolvers" } else { "" };
            return Some(format!("{above} is served too, but has no NS or DS record for {apex}{harm}"));
        }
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
    let (from, fault) = schedule_warnings::ds_fault(keyring, ds, now)?;
    let when = from.map(|from| format!("from {from}, ")).unwrap_or_default();
    Some(format!("{when}the DS record for {apex} in {above} {fault}; {advice}"))
}

fn name_servers(site: &Site, zone: &Zone, now: Time) -> Vec<Problem> {
    let (view, _) = site.view(zone, now);
    // A zone that is generated from environment variables has a made-up name server, known to have no address.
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
