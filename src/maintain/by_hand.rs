//! The rollover steps that an operator asks for with `keys roll` and `keys ds-seen`.

use std::time::Duration;

use super::report::Task;
use crate::config::selection::signed_zones;
use crate::config::zone::ZoneConfig;
use crate::dns::Time;
use crate::dns::reverse::{ZoneName, classless_span, is_reverse};
use crate::files::Problem;
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::keyring::Keyring;
use crate::keys::rollover::{Goal, Margins, Planner, Refusal};
use crate::keys::schedule::Schedule;
use crate::keys::zone_keys::refused;
use crate::site::{Site, Zone};

#[derive(Clone, Copy)]
pub enum Request {
    /// With `by_timer`, only the first step is scheduled, and the key timer takes the others.
    Roll { goal: Goal, algorithm: Option<Algorithm>, by_timer: bool },
    /// `ds_ttl` overrides the zone's `parent_ds_ttl`.
    DsSeen { ds_ttl: Option<Duration> },
}

/// The steps to take for one zone's keys.
pub struct Plan<'s> {
    zone: &'s Zone,
    keyring: &'s Keyring,
    margins: Margins,
    pub steps: Vec<Step>,
}

impl<'s> Plan<'s> {
    /// A plan with no steps yet.
    fn new(site: &'s Site, folder: &KeyFolder, config: &ZoneConfig, now: Time) -> Result<Self, Problem> {
        let apex = config.apex;
        let zone = site.zones.get(apex.view()).filter(|zone| zone.serial().is_some());
        let zone = zone.ok_or_else(|| {
            Problem::new(format_args!("{apex} has no copy here yet, so its TTLs are not known"))
        })?;
        let keyring = zone.keyring.as_ref().ok_or_else(|| folder.no_key(config))?;
        Ok(Self { zone, keyring, margins: site.margins(zone, keyring, now), steps: Vec::new() })
    }

    fn steps_for(
        &self,
        site: &Site,
        request: Request,
        is_for_all: bool,
        now: Time,
    ) -> Result<Vec<Step>, Refusal> {
        let planner = Planner::new(self.keyring, self.margins, now)?;
        match request {
            Request::Roll { goal: Goal::Split, algorithm, .. }
                if is_for_all && planner.is_split() && !planner.changes_algorithm(algorithm) =>
            {
                Err(Refusal::IsSplit)
            }
            Request::Roll { goal, algorithm, by_timer: true } => planner.begin(goal, algorithm),
            Request::Roll { goal, algorithm, by_timer: false } => planner.roll(goal, algorithm),
            Request::DsSeen { .. } => planner.ds_seen(site.served_ds(self.zone)),
        }
    }

    pub fn apply(&self, folder: &mut KeyFolder, is_dry: bool) -> Result<Schedule, Problem> {
        let apex = self.zone.config.apex;
        let write = |step: &Step| if is_dry { Ok(None) } else { folder.apply(apex.view(), step) };
        Schedule::after(apex, self.margins, self.keyring, &self.steps, write)
    }
}

/// The signed zones that `names` lists, in two groups: the broken zones, whose keys must not be changed, and the rest.
pub fn partition_broken<'s>(
    site: &'s Site,
    names: &[ZoneName],
) -> Result<(Vec<&'s ZoneConfig>, Vec<&'s ZoneConfig>), Problem> {
    let is_broken =
        |zone: &&ZoneConfig| site.zones.get(zone.apex.view()).is_some_and(|zone| zone.is_broken());
    Ok(signed_zones(&site.config, names)?.into_iter().partition(is_broken))
}

/// Plans the request for each zone, and fails if any zone refuses it. With `is_for_all`, a zone that the request does not
/// apply to is skipped. The result is empty only if the keys were to be split, and are split already.
pub fn plan<'s>(
    site: &'s Site,
    folder: &KeyFolder,
    zones: &[&ZoneConfig],
    request: Request,
    is_for_all: bool,
    now: Time,
) -> Result<Vec<Plan<'s>>, Problem> {
    let (mut plans, mut why_skipped) = (Vec::new(), None);
    for zone in zones {
        let mut plan = Plan::new(site, folder, zone, now)?;
        if let Request::DsSeen { ds_ttl: Some(ds_ttl) } = request {
            plan.margins.ds_ttl = ds_ttl;
        }
        match plan.steps_for(site, request, is_for_all, now) {
            Ok(steps) => plans.push(Plan { steps, ..plan }),
            Err(Refusal::NoZsk) if is_for_all => {
                why_skipped = Some("no zone has a separate ZSK; see --split")
            }
            Err(Refusal::NothingWaiting) if is_for_all => {
                why_skipped = Some("no rollover is waiting for a parent")
            }
            Err(Refusal::IsSplit) => {}
            Err(cause) => return Err(refused(&zone.apex, cause)),
        }
    }
    if plans.is_empty() && (why_skipped.is_some() || !site.has_split_keys()) {
        return Err(Problem::new(why_skipped.unwrap_or("no zone is signed")));
    }
    Ok(plans)
}

/// The DS records that the operator must give to the parents. `schedules` has the result of each plan.
pub fn parent_tasks(
    site: &Site,
    plans: &[Plan<'_>],
    schedules: &[Schedule],
    now: Time,
) -> Result<Vec<Task>, Problem> {
    let mut tasks = Vec::new();
    for (plan, schedule) in plans.iter().zip(schedules) {
        let parent = if plans.len() == 1 { "the parent".into() } else { parent_of(site, plan.zone) };
        let planner = Planner::new(&schedule.keyring, schedule.margins, now)
            .map_err(|cause| refused(&schedule.apex, cause))?;
        tasks.extend(planner.awaited().map(|(key, ready)| Task { parent, key: key.clone(), ready }));
    }
    Ok(tasks)
}

/// Describes the parent that holds a zone's DS, as far as that is known without a query.
fn parent_of(site: &Site, zone: &Zone) -> String {
    let apex = zone.config.apex.view();
    match site.parent_of(zone) {
        Some(parent) => format!("{}, which is served here,", parent.config.apex.view().bare()),
        None if is_reverse(apex) && classless_span(apex).is_none() => "the registry of your prefixes".into(),
        None => format!("the parent, in or above {},", apex.parent().unwrap_or(apex).bare()),
    }
}
