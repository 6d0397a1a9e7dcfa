//! `nibbled keys roll` and `nibbled keys ds-seen`.

use std::time::Duration;

use super::keeper::{self, Plan, refused};
use super::timeline;
use super::zones::{signed_zones, some_of};
use crate::cli::outcome::{Failure, Outcome, failure};
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::reverse::ZoneName;
use crate::dns::time::parse_duration;
use crate::dns::{Rrset, Time};
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::rollover::{Goal, Planner, Refusal};
use crate::keys::schedule::Schedule;
use crate::maintain::report::Task;
use crate::site::Site;

/// Make a key's successor, and write a safe schedule into the key files
///
/// With no option, this rolls the KSK or the combined key. A successor that is there already is
/// used, and brought forward if it was made for later. So running this again finishes an interrupted
/// run, and otherwise only prints the timeline.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled keys roll 2001:db8::/32 --dry-run\n  nibbled keys roll --all --split\n  nibbled keys roll example.net --algorithm ED25519"
)]
pub struct Roll {
    #[command(flatten)]
    target: Target,

    /// Roll the ZSK, which needs nothing from the parent
    #[arg(long)]
    zsk: bool,

    /// Give a combined key a ZSK, and keep it as the KSK. This needs nothing from the parent either.
    #[arg(long, conflicts_with = "zsk")]
    split: bool,

    /// Replace all keys by keys of this algorithm
    #[arg(long)]
    algorithm: Option<Algorithm>,

    /// Schedule only the first step, and let `keys maintain` take each further one when every node is ready
    #[arg(long)]
    timer: bool,
}

/// Say that all of the parent's servers have the new DS, and schedule the old key's retirement
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled keys ds-seen 2001:db8::/32")]
pub struct DsSeen {
    #[command(flatten)]
    target: Target,

    /// The TTL that the old DS had [default: the zone's parent_ds_ttl]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    ds_ttl: Option<Duration>,
}

#[derive(clap::Args)]
struct Target {
    /// Zones, by name or prefix. If one is refused, none is changed.
    #[arg(value_name = "ZONE", required_unless_present = "all")]
    zones: Vec<ZoneName>,

    /// Every signed zone that the command applies to
    #[arg(long, conflicts_with = "zones")]
    all: bool,

    /// Print the timeline, and write nothing
    #[arg(long)]
    dry_run: bool,
}

impl Roll {
    pub(super) fn run(self, config: Config) -> Outcome {
        let goal = if self.zsk {
            Goal::Zsk
        } else if self.split {
            Goal::Split
        } else {
            Goal::EntryPoint
        };
        let plan = if self.timer { Planner::begin } else { Planner::roll };
        let steps = |planner: &Planner, _: Option<Rrset<'_>>| match goal == Goal::Split && self.target.all {
            true if planner.is_split() && !planner.changes_algorithm(self.algorithm) => Err(Refusal::IsSplit),
            _ => plan(planner, goal, self.algorithm),
        };
        self.target.change(config, steps, None)?;
        if self.split && self.algorithm.is_none() && !self.target.dry_run {
            say!(
                "Once the ZSK signs, `nibbled keys export` can keep the KSK off the nodes. They have held this KSK, \
                 so roll it after the first export."
            )?;
        }
        Ok(())
    }
}

impl DsSeen {
    pub(super) fn run(self, config: Config) -> Outcome {
        self.target.change(config, Planner::ds_seen, self.ds_ttl)
    }
}

impl Target {
    fn change(
        &self,
        config: Config,
        steps: impl Fn(&Planner, Option<Rrset<'_>>) -> Result<Vec<Step>, Refusal>,
        ds_ttl: Option<Duration>,
    ) -> Outcome {
        signed_zones(&config, &self.zones)?;
        let (site, folder, true) = keeper::open(config, self.dry_run)? else { return Err(Failure::Told) };
        let is_broken =
            |zone: &&ZoneConfig| site.zones.get(zone.apex.view()).is_some_and(|zone| zone.is_broken());
        let (broken, sound): (Vec<_>, Vec<_>) =
            signed_zones(&site.config, &self.zones)?.into_iter().partition(is_broken);
        let is_keyless = |zone: &&&ZoneConfig| folder.pairs(zone.apex.view()).next().is_none();
        broken.iter().filter(is_keyless).for_each(|zone| tell!("{}", folder.no_key(zone)));
        if broken.is_empty() || !sound.is_empty() {
            self.change_zones(&site, folder, &sound, steps, ds_ttl)?;
        }
        match broken.iter().map(|zone| zone.apex).collect::<Vec<_>>() {
            zones if zones.is_empty() => Ok(()),
            zones => Err(failure(format_args!(
                "{}: the keys are left as they are, because of the errors above",
                some_of(&zones)
            ))),
        }
    }

    fn change_zones(
        &self,
        site: &Site,
        mut folder: KeyFolder,
        zones: &[&ZoneConfig],
        steps: impl Fn(&Planner, Option<Rrset<'_>>) -> Result<Vec<Step>, Refusal>,
        ds_ttl: Option<Duration>,
    ) -> Outcome {
        let (now, mut plans, mut passed_over) = (Time::now(), Vec::new(), None);
        for zone in zones {
            let mut plan = Plan::new(site, &folder, zone, now)?;
            plan.margins.ds_ttl = ds_ttl.unwrap_or(plan.margins.ds_ttl);
            match plan.planner(now).and_then(|planner| steps(&planner, site.served_ds(plan.zone))) {
                Ok(steps) => plans.push(Plan { steps, ..plan }),
                Err(Refusal::NoZsk) if self.all => {
                    passed_over = Some("no zone has a separate ZSK; see --split")
                }
                Err(Refusal::NothingWaiting) if self.all => {
                    passed_over = Some("no rollover is waiting for a parent")
                }
                Err(Refusal::IsSplit) => {}
                Err(cause) => return Err(refused(&zone.apex, cause)),
            }
        }
        if plans.is_empty() && passed_over.is_none() && site.has_split_keys() {
            return say!("This was scheduled already, and every zone has a ZSK; nothing was written.");
        }
        if plans.is_empty() {
            return Err(failure(passed_over.unwrap_or("no zone is signed")));
        }
        // All is written before anything is printed, so that a closed pipe cannot stop it halfway.
        let schedules =
            plans.iter().map(|plan| plan.apply(&mut folder, self.dry_run)).collect::<Outcome<Vec<_>>>()?;
        timeline::print(&schedules, now)?;
        if self.dry_run {
            return say!("\nThis was a dry run; nothing was written.");
        }
        if plans.iter().all(|plan| plan.steps.is_empty()) {
            say!("\nThis was scheduled already; nothing was written. See that every node has the files.")?;
        } else {
            say!("\n{}", keeper::distribution(site, now, false))?;
        }
        self.next_steps(site, &plans, &schedules, now)
    }

    fn next_steps(&self, site: &Site, plans: &[Plan<'_>], schedules: &[Schedule], now: Time) -> Outcome {
        let mut tasks = Vec::new();
        for (plan, schedule) in plans.iter().zip(schedules) {
            let parent =
                if plans.len() == 1 { "the parent".into() } else { timeline::parent_of(site, plan.zone) };
            let planner = Planner::new(&schedule.keyring, schedule.margins, now)
                .map_err(|cause| refused(&schedule.apex, cause))?;
            tasks.extend(planner.awaited().map(|(key, ready)| Task { parent, key: key.clone(), ready }));
        }
        if tasks.is_empty() {
            let is_pending =
                schedules.iter().flat_map(Schedule::keys).any(|(.., timing)| timing.has_pending());
            return say!(
                "The rest {}.",
                if is_pending { "is left to `nibbled keys maintain`" } else { "happens by itself" }
            );
        }
        timeline::print_tasks(&tasks, now)?;
        let names: Vec<_> = tasks.iter().map(|task| task.key.zone.view().bare()).collect();
        let zones = if self.all { "--all".into() } else { names.join(" ") };
        let has_one_parent = tasks.iter().all(|task| task.parent == tasks[0].parent);
        let whose = if has_one_parent {
            "the parent's servers have it"
        } else {
            "the servers of every one of these parents have theirs"
        };
        say!("When all of {whose}, run:\n  nibbled keys ds-seen {zones}")?;
        say!("`nibbled keys maintain` asks them, and does that for you.")
    }
}
