//! `nibbled keys roll` and `nibbled keys ds-seen`.

use std::time::Duration;

use super::ds::{self, Format};
use super::zones::{existing_keys, signed_zones};
use crate::cli::outcome::{Failure, Outcome, failure, settle};
use crate::config::Config;
use crate::dns::reverse::ZoneName;
use crate::dns::time::parse_duration;
use crate::dns::{Name, Rrset, Time};
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::keyring::Keyring;
use crate::keys::rollover::{Margins, Planner, Refusal};
use crate::keys::timing::{Event, Timing};
use crate::site::{Loader, Zone};

/// Make a key's successor, and write a safe schedule into the key files
///
/// With no option, this rolls the KSK or the combined key. A successor that is there already is
/// used, and brought forward if it was made for later. So running this again finishes an interrupted
/// run, and otherwise only prints the timeline.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled keys roll 2001:db8::/32 --dry-run\n  nibbled keys roll example.net --algorithm ED25519"
)]
pub struct Roll {
    #[command(flatten)]
    target: Target,

    /// Roll the ZSK, which needs nothing from the parent
    #[arg(long)]
    zsk: bool,

    /// Replace all keys by keys of this algorithm
    #[arg(long)]
    algorithm: Option<Algorithm>,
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
    #[arg(value_name = "ZONE", required = true)]
    zones: Vec<ZoneName>,

    /// Print the timeline, and write nothing
    #[arg(long)]
    dry_run: bool,
}

impl Roll {
    pub(super) fn run(self, config: Config) -> Outcome {
        self.target.change(config, |planner, _| planner.roll(self.zsk, self.algorithm), None)
    }
}

impl DsSeen {
    pub(super) fn run(self, config: Config) -> Outcome {
        self.target.change(config, Planner::ds_seen, self.ds_ttl)
    }
}

/// What is to be done to one zone's keys.
struct Plan<'s> {
    zone: &'s Zone,
    keyring: &'s Keyring,
    margins: Margins,
    steps: Vec<Step>,
}

fn refused(zone: &Name, cause: Refusal) -> Failure {
    failure(format_args!("{}: {cause}", zone.view().bare()))
}

impl Target {
    fn change(
        &self,
        config: Config,
        plan: impl Fn(&Planner, Option<Rrset<'_>>) -> Result<Vec<Step>, Refusal>,
        ds_ttl: Option<Duration>,
    ) -> Outcome {
        let apexes: Vec<_> = signed_zones(&config, &self.zones)?.iter().map(|zone| zone.apex).collect();
        let path = &config.server.keys.clone();
        // The keys are read under the lock, so that a second command sees all that the first one did.
        let mut folder = if self.dry_run { KeyFolder::open(path)? } else { KeyFolder::lock(path)? };
        let mut loader = Loader::new(Time::now());
        loader.is_for_serving = false;
        let site = settle(loader.load(config), &loader.problems)?;
        let plan_for = |apex: &Name, folder: &KeyFolder, now| {
            let zone = site.zones.get(apex.view()).filter(|zone| zone.serial().is_some());
            let zone = zone.ok_or_else(|| {
                failure(format_args!("{apex} has no copy here yet, so its TTLs are not known"))
            })?;
            let keyring = zone.keyring.as_ref().ok_or_else(|| folder.no_key(&zone.config))?;
            let margins = site.margins(zone, keyring, now);
            let margins = Margins { ds_ttl: ds_ttl.unwrap_or(margins.ds_ttl), ..margins };
            let steps =
                Planner::new(keyring, margins, now).and_then(|planner| plan(&planner, site.served_ds(zone)));
            Outcome::Ok(Plan { zone, keyring, margins, steps: steps.map_err(|cause| refused(apex, cause))? })
        };
        let now = Time::now();
        let plans = apexes.iter().map(|apex| plan_for(apex, &folder, now)).collect::<Outcome<Vec<_>>>()?;
        // All is written before anything is printed, so that a closed pipe cannot stop it halfway.
        let timings =
            plans.iter().map(|plan| plan.apply(&mut folder, self.dry_run)).collect::<Outcome<Vec<_>>>()?;
        for (Plan { zone, margins, .. }, timings) in plans.iter().zip(timings) {
            let [delay, dnskey, longest] =
                [margins.delay, margins.dnskey_ttl, margins.longest_ttl].map(humantime::format_duration);
            say!(
                "Timeline of {} (delay {delay}, DNSKEY TTL {dnskey}, longest TTL {longest}):",
                zone.config.apex
            )?;
            timeline(&timings, now)?;
        }
        if self.dry_run {
            return say!("\nThis was a dry run; nothing was written.");
        }
        if plans.iter().all(|plan| plan.steps.is_empty()) {
            say!("\nThis was scheduled already; nothing was written. See that every node has the files.")?;
        } else {
            let left = Time::now().until(now + site.config.server.key_delay).as_secs_f64().round();
            let delay = humantime::format_duration(Duration::from_secs_f64(left));
            say!("\nNow copy the folder {} to every node and reload each, within {delay}.", path.display())?;
        }
        next_steps(&plans, &folder, now)
    }
}

/// A key's tag if it has been made, whether it has the KSK flag, and its times.
type KeyTimes = (Option<u16>, bool, Timing);

impl Plan<'_> {
    fn apply(&self, folder: &mut KeyFolder, dry_run: bool) -> Outcome<Vec<KeyTimes>> {
        let mut timings: Vec<_> =
            self.keyring.keys.iter().map(|key| (Some(key.tag), key.is_entry_point(), key.timing)).collect();
        for step in &self.steps {
            let made = if dry_run { None } else { folder.apply(self.zone.config.apex.view(), step)? };
            match step {
                Step::Create(spec) => timings.push((made, spec.is_entry_point, spec.timing)),
                Step::Retime(key, timing) => {
                    timings
                        .iter_mut()
                        .filter(|(tag, ..)| *tag == Some(key.tag))
                        .for_each(|entry| entry.2 = *timing);
                }
            }
        }
        Ok(timings)
    }
}

fn next_steps(plans: &[Plan<'_>], folder: &KeyFolder, now: Time) -> Outcome {
    let mut waiting_zones = Vec::new();
    for Plan { zone, keyring, margins, .. } in plans {
        let keyring = Keyring::new(existing_keys(folder, &zone.config)?, keyring.default_ttl);
        let planner =
            Planner::new(&keyring, *margins, now).map_err(|cause| refused(&zone.config.apex, cause))?;
        let waiting = planner.successor().filter(|key| key.timing.get(Event::DsPublish).is_none());
        if let Some((key, ready)) = waiting.and_then(|key| Some((key, key.timing.get(Event::SyncPublish)?))) {
            say!(
                "At {ready} or later, replace the DS at the parent with this one:\n  {}",
                ds::line(key, Format::Zone)
            )?;
            waiting_zones.push(zone.config.apex.view().bare());
        }
    }
    match &waiting_zones[..] {
        [] => say!("The rest happens by itself."),
        zones => {
            say!("When all of the parent's servers have it, run:\n  nibbled keys ds-seen {}", zones.join(" "))
        }
    }
}

fn timeline(keys: &[KeyTimes], now: Time) -> Outcome {
    let mut events = Vec::new();
    for (tag, is_entry_point, timing) in keys {
        let unmade = if *is_entry_point { "the new key" } else { "the new ZSK" };
        let key = tag.map_or(unmade.into(), |tag| format!("key {tag}"));
        events.extend(
            timing.changes().filter(|(_, time)| now < *time).map(|(event, time)| (time, event, key.clone())),
        );
    }
    events.sort();
    events.iter().try_for_each(|(time, event, key)| say!("  {time}  {key} {}", event.effect()))
}
