//! Finds a rollover that has waited too long. The zone stays valid meanwhile, so nothing else would reveal the
//! problem.

use std::time::Duration;

use super::finding::{Cause, Finding};
use crate::dns::Time;
use crate::keys::rollover::{Goal, Planner};
use crate::keys::stages::{Rollover, Wait};
use crate::site::{Site, Zone};

const LONGEST_WAIT: Duration = Duration::from_secs(7 * 86_400);

/// `doubt` says why it is uncertain that every node has the keys. A wait for the parent's DS is never overdue.
pub fn rollover(site: &Site, zone: &Zone, doubt: Option<&str>, now: Time) -> Option<Finding> {
    let keyring = zone.keyring.as_ref()?;
    let rollovers = Rollover::all(keyring, now, now);
    let waits = rollovers.iter().filter_map(|rollover| {
        let (stage, since) = rollover.waiting(now)?;
        (doubt.is_some() || rollover.has_pending() && stage.wait != Wait::Ds).then_some(since)
    });
    let planner = Planner::new(keyring, site.margins(zone, keyring, now), now).ok()?;
    let lifetimes = [(Goal::EntryPoint, zone.config.ksk_lifetime), (Goal::Zsk, zone.config.zsk_lifetime)];
    let unstarted = lifetimes
        .into_iter()
        .filter(|(goal, _)| doubt.is_some() && rollovers.iter().all(|rollover| rollover.goal != *goal))
        .filter_map(|(goal, lifetime)| Some(planner.in_service_since(goal)? + lifetime?));
    waits.chain(unstarted).find(|since| *since + LONGEST_WAIT < now)?;
    let why = doubt.unwrap_or("run `nibbled keys maintain` on the key host, and see what it waits for");
    Some(Cause::RolloverHeld.fault(format!("a rollover has been held for over a week: {why}")))
}
