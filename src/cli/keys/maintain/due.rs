//! Which rollover steps are due, and whether what the other servers say makes them safe.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::cli::keys::keeper::{Plan, refused};
use crate::cli::keys::timeline::Task;
use crate::cli::keys::zones::signed_zones;
use crate::cli::outcome::Outcome;
use crate::dns::{Name, Rrset, Time};
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::rollover::{Goal, Planner, Refusal};
use crate::site::{Site, Zone};
use crate::verify::delegation::Delegation;
use crate::verify::finding::{Cause, Finding, listed};
use crate::verify::nodes::Nodes;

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

    fn has_stale_node(&self) -> bool {
        self.nodes.findings.iter().any(|finding| finding.cause == Cause::StaleKeys)
    }

    /// Why the nodes are not known to have the keys. Nodes that cannot be looked up at all are no reason, since
    /// waiting would not change that.
    fn obstacle(&self) -> Option<String> {
        let counts = |finding: &&Finding| self.nodes.heard > 0 || finding.address.is_some();
        let at_node = self.nodes.findings.iter().filter(counts).find(|finding| finding.casts_doubt_on_keys());
        match &self.delegation {
            Err(why) => Some(format!("cannot find the parent's servers: {why}")),
            Ok(found) if found.referrals.is_empty() => Some(unheard(found)),
            Ok(_) => at_node.map(|finding| finding.message.clone()),
        }
    }
}

fn unheard(delegation: &Delegation) -> String {
    format!("no answer from the parent's server {}", listed(&delegation.unheard))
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

/// The zones that are due for a rollover or are in one, and whether any zone is at fault. One at fault
/// does not hold up the others.
pub fn pending<'s>(site: &'s Site, folder: &KeyFolder) -> Outcome<(Vec<Plan<'s>>, bool)> {
    let (now, mut plans, mut has_failed) = (Time::now(), Vec::new(), false);
    for config in signed_zones(&site.config, &[])? {
        if site.zones.get(config.apex.view()).is_some_and(|zone| is_at_rest(zone, now)) {
            continue;
        }
        let pending = Plan::new(site, folder, config, now).and_then(|plan| {
            let planner = plan.planner(now).map_err(|cause| refused(&config.apex, cause))?;
            let is_busy = planner.awaited().is_some() || !planner.hold().is_empty();
            Ok((is_busy || !overage(&plan, &planner, now).is_empty()).then_some(plan))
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

/// A zone with no lifetimes and no rollover needs nothing, not even a copy here to take TTLs from.
fn is_at_rest(zone: &Zone, now: Time) -> bool {
    let phases = zone.keyring.as_ref().map(|keyring| keyring.from(now));
    zone.config.ksk_lifetime.or(zone.config.zsk_lifetime).is_none()
        && phases.is_some_and(|phases| matches!(phases, [only] if only.key_signers.len() == 1))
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

/// Gives the plan the steps that are both due and safe. Without `can_export`, no change would reach the nodes.
pub fn decide(plan: &mut Plan<'_>, seen: &Seen, can_export: bool, now: Time, report: &mut Report) -> Outcome {
    plan.steps.clear();
    // The TTL that the parent shows is only a floor, since some lower it for a while after a change.
    let shown = seen.ds().map(|ds| Duration::from_secs(ds.ttl.into())).max().unwrap_or_default();
    plan.margins.ds_ttl = plan.margins.ds_ttl.max(shown);
    let planner = plan.planner(now).map_err(|cause| refused(&plan.apex(), cause))?;
    let overage = overage(plan, &planner, now);
    if let Some(why) =
        seen.obstacle().or_else(|| (!can_export).then(|| "the export cannot be written".into()))
    {
        let hold = match (planner.awaited(), overage.is_empty()) {
            (Some(_), _) => "waiting; leave the DS as it is",
            (None, false) => "waiting to roll",
            (None, true) => "the ZSK rollover may not be safe",
        };
        report.note(plan, format!("{hold}: {why}"));
        plan.steps.extend(planner.hold().into_iter().filter(|_| seen.has_stale_node()));
        if !plan.steps.is_empty() {
            report
                .note(plan, "the old key stays in service for longer, until every node can have the new one");
        }
        return Ok(());
    }
    if seen.nodes.heard == 0 {
        report.note(
            plan,
            "no node can be found from here; before you change a DS, run `nibbled verify` where one can",
        );
    }
    let mut is_scheduled = true;
    for (goal, steps) in overage {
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
                report.tasks.extend(task(&planner, seen));
            }
        }
    }
    Ok(())
}

/// What to tell the parent, unless something is in the way.
pub fn task(planner: &Planner, seen: &Seen) -> Option<Task> {
    let delegation = seen.delegation.as_ref().ok().filter(|_| seen.obstacle().is_none())?;
    let parent = format!("the parent {}", delegation.parent.view().bare());
    planner.awaited().map(|(key, ready)| Task { parent, key: key.clone(), ready })
}

/// The steps of `ds-seen`, if every server of the parent allows them; or else what is waited for.
fn retirement(planner: &Planner, seen: &Seen, ready: Time, now: Time) -> Result<Vec<Step>, String> {
    if now < ready {
        return Err("not every cache knows the new key yet".into());
    }
    let delegation = seen.delegation.as_ref()?;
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
        _ => Err(unheard(delegation)),
    }
}
