//! `nibbled keys roll` and `nibbled keys ds-seen`.

use std::time::Duration;

use super::zones::some_of;
use super::{key_host, timeline};
use crate::cli::outcome::{Failure, Outcome, failure};
use crate::config::Config;
use crate::config::selection::signed_zones;
use crate::config::zone::ZoneConfig;
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::dns::time::parse_duration;
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::KeyFolder;
use crate::keys::rollover::Goal;
use crate::keys::schedule::Schedule;
use crate::maintain::by_hand::{self, Plan, Request};
use crate::maintain::key_site::{Caller, KeySite};
use crate::site::Site;

/// Start a key rollover: make the new key, and write a safe schedule into the key files
///
/// With no option, this rolls the KSK or the combined key. If the new key exists already, it is reused, and its
/// schedule is brought forward if it was set for later. So it is safe to run this again: it finishes an interrupted
/// run, and otherwise only prints the timeline.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled keys roll 2001:db8::/32 --dry-run\n  nibbled keys roll --all --split\n  nibbled keys roll example.net --algorithm ED25519"
)]
pub struct Roll {
    #[command(flatten)]
    target: Target,

    /// Roll the ZSK. The DS at the parent does not change
    #[arg(long)]
    zsk: bool,

    /// Add a ZSK, and keep the combined key as the KSK. The DS at the parent does not change
    #[arg(long, conflicts_with = "zsk")]
    split: bool,

    /// Replace all keys by keys of this algorithm
    #[arg(long)]
    algorithm: Option<Algorithm>,

    /// Schedule only the first step, and let `keys maintain` take each further one when every node is ready
    #[arg(long)]
    timer: bool,
}

/// Confirm that all of the parent's servers have the new DS, and schedule the old key's retirement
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
    /// Zones, by name or prefix. If the command is refused for one zone, no zone is changed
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
        self.target
            .change(config, Request::Roll { goal, algorithm: self.algorithm, by_timer: self.timer })?;
        if self.split && self.algorithm.is_none() && !self.target.dry_run {
            say!(
                "Once the ZSK signs, `nibbled keys export` can keep the KSK off the nodes. The nodes have had the private KSK, \
                 so roll the KSK after the first key export."
            )?;
        }
        Ok(())
    }
}

impl DsSeen {
    pub(super) fn run(self, config: Config) -> Outcome {
        self.target.change(config, Request::DsSeen { ds_ttl: self.ds_ttl })
    }
}

impl Target {
    fn change(&self, config: Config, request: Request) -> Outcome {
        signed_zones(&config, &self.zones)?;
        let KeySite { site, folder, has_config_error: false } =
            key_host::open(config, Caller::Operator, self.dry_run)?
        else {
            return Err(Failure::Told);
        };
        let (broken, valid) = by_hand::partition_broken(&site, &self.zones)?;
        let is_keyless = |zone: &&&ZoneConfig| folder.pairs(zone.apex.view()).next().is_none();
        broken.iter().filter(is_keyless).for_each(|zone| tell!("{}", folder.no_key(zone)));
        if broken.is_empty() || !valid.is_empty() {
            self.change_zones(&site, folder, &valid, request)?;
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
        request: Request,
    ) -> Outcome {
        let now = Time::now();
        let plans = by_hand::plan(site, &folder, zones, request, self.all, now)?;
        if plans.is_empty() {
            return say!("This was scheduled already, and every zone has a ZSK; nothing was written.");
        }
        // All is written before anything is printed, so that a closed pipe cannot stop it halfway.
        let schedules =
            plans.iter().map(|plan| plan.apply(&mut folder, self.dry_run)).collect::<Result<Vec<_>, _>>()?;
        timeline::print(&schedules, now)?;
        if self.dry_run {
            return say!("\nThis was a dry run; nothing was written.");
        }
        if plans.iter().all(|plan| plan.steps.is_empty()) {
            say!(
                "\nThis was scheduled already; nothing was written. Check that every node has the key files."
            )?;
        } else {
            say!("\n{}", key_host::delivery_advice(site, now, false))?;
        }
        self.next_steps(site, &plans, &schedules, now)
    }

    fn next_steps(&self, site: &Site, plans: &[Plan<'_>], schedules: &[Schedule], now: Time) -> Outcome {
        let tasks = by_hand::parent_tasks(site, plans, schedules, now)?;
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
        say!(
            "If the key timer (`nibbled keys maintain`) runs, it checks those servers and does this for you."
        )
    }
}
