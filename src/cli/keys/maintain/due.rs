//! Which rollover steps are due, and whether what the other servers say makes them safe.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::cli::keys::keeper::{Plan, refused};
use crate::cli::keys::timeline::{self, Task};
use crate::cli::keys::zones::signed_zones;
use crate::cli::outcome::Outcome;
use crate::dns::{Name, Rrset, Time};
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::rollover::{Goal, Planner, Refusal};
use crate::outside::delegation::Delegation;
use crate::outside::finding::{Cause, Finding, listed};
use crate::outside::nodes::Nodes;
use crate::site::{Site, Zone};

/// What the parent and the nodes of a zone said.
pub struct Seen {
    pub delegation: Result<Delegation, String>,
    pub nodes: Nodes,
}

impl Seen {
    /// The DS RRset of each of the parent's servers that has one.
    fn ds(&self) -> impl Iterator<Item = Rrset<'_>> {
        self.delegation.iter().flat_map(|found| &found.referrals).filter_map(|(_, referral)| referral.ds())
    }

    /// A node that is not known to have the keys.
    fn obstacle(&self) -> Option<&Finding> {
        let is_after_keys = |finding: &Finding| matches!(finding.cause, Cause::WrongAnswer | Cause::NoTcp);
        self.nodes.findings.iter().find(|finding| finding.is_fault() && !is_after_keys(finding))
    }
}

/// What there is to say, besides the timeline.
#[derive(Default)]
pub struct Report {
    /// Each line, with the zones that it is about.
    pub lines: BTreeMap<String, Vec<Name>>,
    pub tasks: Vec<Task>,
}

impl Report {
    fn note(&mut self, plan: &Plan<'_>, line: impl Into<String>) {
        self.lines.entry(line.into()).or_default().push(plan.apex());
    }
}

/// The zones that are due for a rollover or wait for their parent, and whether any zone is at fault. One at fault
/// does not hold up the others.
pub fn pending<'s>(site: &'s Site, folder: &KeyFolder) -> Outcome<(Vec<Plan<'s>>, bool)> {
    let (now, mut plans, mut has_failed) = (Time::now(), Vec::new(), false);
    for config in signed_zones(&site.config, &[])? {
        if site.zones.get(config.apex.view()).is_some_and(|zone| is_at_rest(zone, now)) {
            continue;
        }
        let pending = Plan::new(site, folder, config, now).and_then(|plan| {
            let planner = plan.planner(now).map_err(|cause| refused(&config.apex, cause))?;
            Ok((planner.awaited().is_some() || !overage(&plan, &planner, now).is_empty()).then_some(plan))
        });
        match pending {
            Ok(plan) => plans.extend(plan),
            Err(cause) => {
                cause.tell();
                has_failed = true;
            }
        }
    }
    Ok((plans, has_failed))
}

/// A zone with no lifetimes and one key for its DS needs nothing, not even a copy here to take TTLs from.
fn is_at_rest(zone: &Zone, now: Time) -> bool {
    let phases = zone.keyring.as_ref().map(|keyring| keyring.from(now));
    zone.config.ksk_lifetime.or(zone.config.zsk_lifetime).is_none()
        && phases.is_some_and(|phases| phases.iter().all(|phase| phase.key_signers.len() == 1))
}

/// The rollovers that the lifetimes call for and that are not scheduled yet. A change of algorithm must end first.
fn overage(plan: &Plan<'_>, planner: &Planner, now: Time) -> Vec<(Goal, Vec<Step>)> {
    let config = &plan.zone.config;
    let lifetimes = [(Goal::EntryPoint, config.ksk_lifetime), (Goal::Zsk, config.zsk_lifetime)];
    let rollovers = lifetimes.into_iter().filter_map(|(goal, lifetime)| {
        let is_due = planner.in_service_since(goal)? + lifetime? <= now;
        Some((goal, planner.roll(goal, None).ok().filter(|steps| is_due && !steps.is_empty())?))
    });
    rollovers.collect()
}

/// Gives the plan the steps that are both due and safe.
pub fn decide(site: &Site, plan: &mut Plan<'_>, seen: &Seen, now: Time, report: &mut Report) -> Outcome {
    // The TTL that the parent shows is only a floor, since some lower it for a while after a change.
    let shown = seen.ds().map(|ds| Duration::from_secs(ds.ttl.into())).max().unwrap_or_default();
    plan.margins.ds_ttl = plan.margins.ds_ttl.max(shown);
    let planner = plan.planner(now).map_err(|cause| refused(&plan.apex(), cause))?;
    if seen.nodes.heard == 0 {
        report.note(plan, "no node answers this host, so none was checked; see `nibbled verify`");
    } else if let Some(fault) = seen.obstacle() {
        let hold =
            if planner.awaited().is_some() { "waiting; leave the DS as it is" } else { "waiting to roll" };
        report.note(plan, format!("{hold}: {}", fault.message));
        return Ok(());
    }
    let mut is_scheduled = true;
    for (goal, steps) in overage(plan, &planner, now) {
        let key = if goal == Goal::Zsk { "the ZSK" } else { "the key that the DS names" };
        report.note(plan, format!("{key} is past its lifetime, so a rollover starts"));
        plan.steps.extend(steps);
        is_scheduled &= goal == Goal::Zsk;
    }
    let Some((key, ready)) = planner.awaited().filter(|_| is_scheduled) else { return Ok(()) };
    match retirement(&planner, seen, ready, now) {
        Ok(steps) => {
            report.note(plan, "every server of the parent has the new DS, so the old key retires");
            plan.steps.extend(steps);
        }
        Err(why) => {
            report.note(plan, format!("waiting: {why}"));
            if !seen.ds().any(|ds| key.is_in(ds) && ds.records().all(|data| key.has_algorithm_of(data))) {
                report.tasks.extend(task(site, plan, &planner, seen));
            }
        }
    }
    Ok(())
}

pub fn task(site: &Site, plan: &Plan<'_>, planner: &Planner, seen: &Seen) -> Option<Task> {
    let found =
        seen.delegation.as_ref().map(|delegation| format!("the parent {}", delegation.parent.view().bare()));
    let parent = found.unwrap_or_else(|_| timeline::parent_of(site, plan.zone));
    planner.awaited().map(|(key, ready)| Task { parent, key: key.clone(), ready })
}

/// The steps of `ds-seen`, if every server of the parent allows them; or else what is waited for.
fn retirement(planner: &Planner, seen: &Seen, ready: Time, now: Time) -> Result<Vec<Step>, String> {
    if now < ready {
        return Err("not every cache knows the new key yet".into());
    }
    let delegation =
        seen.delegation.as_ref().map_err(|why| format!("cannot find the parent's servers: {why}"))?;
    let (mut lagging, mut steps) = (Vec::new(), None);
    for (server, referral) in &delegation.referrals {
        match referral.ds().map(|ds| planner.ds_seen(Some(ds))) {
            Some(Ok(found)) => steps = Some(found),
            Some(Err(Refusal::OldAlgorithmAtParent)) => {
                return Err(format!("the parent's server {server} still has a DS of the old algorithm"));
            }
            _ => lagging.push(server),
        }
    }
    match (steps, &lagging[..], &delegation.unheard[..]) {
        (Some(steps), [], []) => Ok(steps),
        (None, [_, ..], _) => Err("the parent does not have the new DS yet".into()),
        (_, [_, ..], _) => Err(format!("the new DS has not reached the parent's server {}", listed(lagging))),
        (.., unheard) => Err(format!("no answer from the parent's server {}", listed(unheard))),
    }
}
