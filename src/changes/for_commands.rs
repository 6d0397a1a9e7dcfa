//! Reads the live changes for a command: from the site's own change store, or from the nodes that the site is pushed
//! to.

use std::sync::Arc;

use super::database::{Contents, Damage, Database, Error, Manifest, Result};
use super::overlay::{self, takes_changes};
use super::peers::Want;
use super::peers::fetch::{self, nodes_key};
use crate::config::zone::ZoneConfig;
use crate::config::{Config, STATE};
use crate::files::faults::Faults;
use crate::files::{Place, Problem};
use crate::site::{Changes, Site, Zone};

/// `None` if there are no changes. If the changes are kept on the nodes and no node answers, the problem is only a
/// warning.
pub fn open(site: &Site, contents: Contents) -> std::result::Result<Option<Database>, Problem> {
    let Some(changes) = &site.config.changes else { return Ok(None) };
    let manifest = Manifest::of(&changes.store);
    // Before its first push, a site may have been served on this host, and so have a change store here.
    if site.config.has_remote_changes() && (nodes_key(site).is_some() || manifest.is_first_use()) {
        return from_nodes(site, contents).map(Some).map_err(|cause| {
            let cause = format_args!(
                "the live changes are left out, since they could not be fetched from any node: {cause}"
            );
            Problem::warning(cause)
        });
    }
    let read = (!manifest.is_first_use()).then(|| Database::read(&changes.store));
    read.transpose().map_err(|cause| manifest.loss(&cause, site.config.peers().next().is_some()))
}

fn from_nodes(site: &Site, contents: Contents) -> Result<Database> {
    let (nodes, none): (Vec<_>, _) =
        (site.config.peers().collect(), || Error::Failed("there is no node".into()));
    let key = nodes_key(site).ok_or_else(|| {
        Error::Failed("state/nodes.secret does not exist yet; the next push creates it".into())
    })?;
    let (node, greeting) = fetch::greet(&nodes, key).into_iter().next().ok_or_else(none)?;
    let database = Database::in_memory()?;
    let filled =
        greeting.and_then(|_| database.fill(fetch::ask(node.address, key, Want::All(contents))?.items()));
    filled.map(|()| database).map_err(|cause| Error::Failed(format!("{}: {cause}", node.name)))
}

/// Adds the changes to the site's zones, and returns the change store that they came from.
pub fn add(site: &mut Site, faults: &mut Faults) -> Option<Database> {
    let opened = open(site, Contents::WithoutHistory).and_then(|database| {
        database.iter().try_for_each(|database| apply(site, database))?;
        Ok(database)
    });
    opened.unwrap_or_else(|problem| {
        if problem.is_error {
            mark_missing(site);
        }
        if problem.is_error { &mut faults.held_back } else { &mut faults.general }.push(problem);
        None
    })
}

pub fn apply(site: &mut Site, database: &Database) -> std::result::Result<(), Problem> {
    let config = site.config.clone();
    let Some(changes) = &config.changes else { return Ok(()) };
    for zone in site.zones().filter(|zone| takes_changes(zone)).cloned().collect::<Vec<_>>() {
        let (changed, _) = overlay::apply_all(database, &zone, &changes.store)
            .map_err(|cause| Manifest::of(&changes.store).loss(&cause, config.peers().next().is_some()))?;
        site.zones.insert(zone.config.apex.view(), Arc::new(changed));
    }
    Ok(())
}

fn mark_missing(site: &mut Site) {
    let Some(manifest) = site.config.changes.as_ref().map(|changes| Manifest::of(&changes.store)) else {
        return;
    };
    let lacking = site.zones().filter(|zone| takes_changes(zone) && manifest.may_have(&zone.config.apex));
    for zone in lacking.cloned().collect::<Vec<_>>() {
        let missing =
            Zone { store: zone.unchanged().clone(), changes: Changes::Missing, ..Zone::clone(&zone) };
        site.zones.insert(zone.config.apex.view(), Arc::new(missing));
    }
}

/// A warning if the key host has a change store with changes that the nodes lack. That happens when a single server
/// becomes the key host of a fleet. `of_nodes` is the nodes' change store, if they have one yet.
pub fn unpushed_changes_warning(config: &Config, of_nodes: Option<&Database>) -> Option<Problem> {
    let store = &config.changes.as_ref().filter(|_| config.has_remote_changes())?.store;
    let own = Database::read(store).ok()?;
    let has_changes = own.versions().ok()?.iter().any(|(_, version)| version.sum != 0);
    let is_known =
        of_nodes.is_some_and(|theirs| own.position().and_then(|own| theirs.includes(own)) == Ok(true));
    let cause = "a push does not carry these live changes; \
        to keep them, stop the server here and on one node, and replace that node's change store with this file";
    (has_changes && !is_known).then(|| Place::file(store).warning(cause))
}

/// As [`add`], and looks for what only a thorough check finds: damage in the history, and changes that no zone serves.
pub fn add_and_check(site: &mut Site, faults: &mut Faults) {
    // In a fleet's site that has never been pushed from here, there is nothing to look for yet.
    if site.config.has_remote_changes() && !site.config.home.join(STATE).exists() {
        return;
    }
    let (Some(database), Some(changes)) = (add(site, faults), &site.config.changes) else { return };
    let unserved = || {
        database.check_pages()?;
        database.each_entry_after(0, Damage::Fail, |_| Ok(()))?;
        let mut warnings = Vec::from_iter(unpushed_changes_warning(&site.config, Some(&database)));
        for (apex, _) in database.versions()? {
            let is_served = site.zones.get(apex.view()).is_some_and(|zone| zone.config.upstream().is_none());
            let count = if is_served { 0 } else { database.count_changes(apex.view())? };
            let cause = format_args!(
                "the live changes of {apex} are not served, since that zone has been removed or has `primaries` ({count} in all); they are kept, and return with the zone"
            );
            warnings.extend((count > 0).then(|| Place::file(&changes.store).warning(cause)));
        }
        Ok(warnings)
    };
    match unserved() {
        Ok(warnings) => faults.general.extend(warnings),
        Err(cause) => faults
            .held_back
            .push(Manifest::of(&changes.store).loss(&cause, site.config.peers().next().is_some())),
    }
}

/// A warning for a zone that is about to be removed while it has live changes.
pub fn removal_warning(database: &Database, zone: &ZoneConfig) -> Option<Problem> {
    database.count_changes(zone.apex.view()).ok().filter(|count| *count > 0)?;
    Some(zone.place.warning(format_args!(
        "{} has live changes, and any forward records that came with them stay in service; \
         to remove those too, run `nibbled unset` on the prefix before the servers drop the zone",
        zone.apex
    )))
}
