//! `nibbled keys maintain`.

mod due;

use self::due::{Report, Seen};
use super::export::Signed;
use super::keeper::{self, Plan};
use super::timeline;
use super::zones::some_of;
use crate::cli::outcome::{Failure, Outcome};
use crate::cli::resolver::ResolverOption;
use crate::config::Config;
use crate::dns::Time;
use crate::keys::folder::KeyFolder;
use crate::site::Site;
use crate::verify::delegation::Delegation;
use crate::verify::nodes;
use crate::verify::probe::side_by_side;
use crate::verify::sample::Sample;
use crate::verify::verdict::ZONES_AT_ONCE;

/// Take each rollover step that is due; safe to run from a timer
///
/// Starts a rollover when a key is older than its zone's ksk_lifetime or zsk_lifetime, does `ds-seen` once every
/// server of the parent has the new DS, and renews the export at export_to. Prints what a person must do at the
/// registry. A server that is unreachable or disagrees means wait, with exit status 0.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled keys maintain --dry-run\n  nibbled keys maintain --resolver 192.0.2.53"
)]
pub struct Maintain {
    #[command(flatten)]
    resolver: ResolverOption,

    /// Say what is due, and write nothing
    #[arg(long)]
    dry_run: bool,
}

impl Maintain {
    pub(super) fn run(self, config: Config) -> Outcome {
        let (site, mut folder) = keeper::open(config, self.dry_run)?;
        let (mut plans, has_failed) = due::pending(&site, &folder)?;
        let seen = self.look(&site, &plans)?;
        let (mut now, mut report) = decide(&mut plans, &seen, true)?;
        let mut trial = Ok(None);
        if plans.iter().any(|plan| !plan.steps.is_empty()) {
            // A schedule that cannot be exported would run its course while the nodes know nothing of it.
            trial = export(&site, &folder, true, self.dry_run);
            (now, report) = decide(&mut plans, &seen, trial.is_ok())?;
        }
        let (changed, seen): (Vec<_>, Vec<_>) =
            plans.into_iter().zip(seen).filter(|(plan, _)| !plan.steps.is_empty()).unzip();
        let timings =
            changed.iter().map(|plan| plan.apply(&mut folder, self.dry_run)).collect::<Outcome<Vec<_>>>()?;
        let exported = trial.and_then(|_| export(&site, &folder, !changed.is_empty(), self.dry_run));
        for (plan, seen) in changed.iter().zip(&seen).filter(|_| !self.dry_run) {
            report.tasks.retain(|task| task.key.zone != plan.apex());
            report.tasks.extend(due::task(&plan.planner_after(&folder, now)?, seen));
        }

        report.lines.iter().try_for_each(|(line, zones)| say!("{}: {line}", some_of(zones)))?;
        if !changed.is_empty() {
            timeline::print(&changed, &timings, now)?;
        }
        timeline::print_tasks(&report.tasks, now)?;
        let exported = exported?;
        exported.iter().try_for_each(|line| say!("{line}"))?;
        if changed.is_empty() && report.lines.is_empty() && exported.is_none() && !has_failed {
            say!("Nothing is due.")?;
        }
        if self.dry_run {
            say!("This was a dry run; nothing was written.")?;
        } else if !changed.is_empty() {
            say!("{}", keeper::distribution(&site, now, true))?;
        }
        if has_failed { Err(Failure::Told) } else { Ok(()) }
    }

    /// With nothing due, nobody is asked.
    fn look(&self, site: &Site, plans: &[Plan<'_>]) -> Outcome<Vec<Seen>> {
        if plans.is_empty() {
            return Ok(Vec::new());
        }
        let probe = self.resolver.probe()?;
        Ok(side_by_side(plans, ZONES_AT_ONCE, |plan| {
            let delegation = Delegation::find(&probe, site, plan.zone);
            let sample = Sample::of(site, plan.zone, Time::now());
            let nodes = nodes::check(&probe, site, plan.zone, delegation.as_ref().ok(), sample.as_ref());
            Seen { delegation, nodes }
        }))
    }
}

/// Returns the time that the waits count from, which must be just before the files are written.
fn decide(plans: &mut [Plan<'_>], seen: &[Seen], can_export: bool) -> Outcome<(Time, Report)> {
    let (now, mut report) = (Time::now(), Report::default());
    plans
        .iter_mut()
        .zip(seen)
        .try_for_each(|(plan, seen)| due::decide(plan, seen, can_export, now, &mut report))?;
    Ok((now, report))
}

/// Renews the export if there is to be one and it is behind, and returns a line that says so.
fn export(site: &Site, folder: &KeyFolder, is_forced: bool, is_dry: bool) -> Outcome<Option<String>> {
    let Some(dir) = &site.config.server.export_to else { return Ok(None) };
    let signed = Signed::new(site, folder, site.config.server.export_for)?;
    let target = signed.target(dir, is_dry)?;
    match (is_forced || !signed.is_in(&target), is_dry) {
        (false, _) => Ok(None),
        (true, true) => Ok(Some(format!("The export {} is due to be renewed.", dir.display()))),
        (true, false) => signed.write(&target).map(|()| Some(signed.summary(dir))),
    }
}
