//! `nibbled keys maintain`.

use std::path::Path;

use super::zones::some_of;
use super::{export, key_host, timeline};
use crate::cli::fleet::wording;
use crate::cli::outcome::{Failure, Outcome, failure, settle};
use crate::cli::progress::Progress;
use crate::cli::resolver::ResolverOption;
use crate::config::Config;
use crate::files::Problems;
use crate::fleet::delivery::{Deliverer, WAIT};
use crate::fleet::push_log::PushLog;
use crate::fleet::{last_push, timer};
use crate::keys::schedule::Schedule;
use crate::maintain::host::Host;
use crate::maintain::key_site::{Caller, KeySite};
use crate::maintain::report::{Renewal, Report};
use crate::server::config_source::ConfigSource;
use crate::site::Site;

/// Take each rollover step that is due; run this hourly, as the key timer
///
/// Starts a rollover when a key is older than its zone's ksk_lifetime or zsk_lifetime. Takes each further step once
/// every node serves the previous step and, where needed, the parent has the new DS. Renews the key export at
/// export_to, and prints the DS changes that you must make at the registry.
///
/// With [[node]] tables, it uses the site as last pushed and ignores later edits. It sends that site, with the new
/// keys, to each node that is out of date.
///
/// If a server is unreachable or behind, the step waits for a later run, and the exit status is 0. If the nodes or the
/// parent use a key that this host does not have, or the nodes' clocks are far from this host's, that zone is skipped
/// and the exit status is 1.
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
    /// `edited` reads the operator's present configuration.
    pub(super) fn run(self, source: &ConfigSource, edited: impl FnOnce() -> Outcome<Config>) -> Outcome {
        let edited = edited();
        let has_failed = match timer::fleet_home(source, edited.as_ref().ok()) {
            Some((path, home)) => self.run_fleet(path, home, edited)?,
            None => self.run_due_steps(edited?)?.1,
        };
        if has_failed { Err(Failure::Told) } else { Ok(()) }
    }

    /// Works on the last push, so that an unfinished edit reaches no node, and a broken configuration does not stop the
    /// renewal of signatures. Returns whether anything failed.
    fn run_fleet(&self, path: &Path, home: &Path, edited: Outcome<Config>) -> Outcome<bool> {
        let lock = || PushLog::of(home).lock(|| tell!("{}", wording::WAITS_FOR_LOCK));
        let push_log = (!self.dry_run).then(lock).transpose()?;
        let served = edited.as_ref().ok().and_then(timer::newest_served);
        if let Some((push_log, served)) = push_log.as_ref().zip(served.as_ref())
            && last_push::recover(push_log, path, served)?
        {
            tell!(
                "The record of the last push was lost. It has been rebuilt from the files here, since they match what the nodes serve."
            );
        }
        let Some(last) = PushLog::of(home).last()? else {
            let (_, has_failed) = self.run_due_steps(edited?)?;
            let advice = "so no keys were sent; run `nibbled push`";
            return match served {
                Some(_) => Err(failure(format_args!(
                    "this host has no record of the push that the nodes serve, {advice}"
                ))),
                None => say!("Nothing has been pushed from here yet, {advice}.").map(|()| has_failed),
            };
        };
        let mut problems = Problems::default();
        let config = last_push::config(&last, home, edited.as_ref().ok(), &mut problems);
        let (site, mut has_failed) =
            self.run_due_steps(config.map_or_else(|| settle(None, &problems), Ok)?)?;
        if let Some(push_log) = &push_log {
            let progress = Progress::new();
            let deliverer = Deliverer { push_log, wait: WAIT, progress: &|step| progress.step(step) };
            timer::deliver(&deliverer, &last.archive, &site.config, &mut |node, outcome| {
                has_failed |= outcome.has_failed();
                let _ = progress.pause(|| say!("{}: {}", node.name, wording::timer_outcome(node, outcome)));
            })?;
        }
        Ok(has_failed || edited.is_err())
    }

    /// Takes the steps that are due, and renews the key export. Also returns whether anything failed.
    fn run_due_steps(&self, config: Config) -> Outcome<(Site, bool)> {
        let opened = key_host::open(config, Caller::Timer, self.dry_run)?;
        let (has_errors, KeySite { site, folder, .. }) = (opened.has_errors(), opened);
        let host = Host::new(&site, folder, site.config.server.export_to.as_deref(), self.dry_run)?;
        let report = host.maintain(self.resolver.probe()?);
        let has_failed = report.has_failed() || has_errors;
        export::tell_faults(&report);
        // New keys must reach the nodes even if nobody reads the output.
        let has_printed = self.print(&site, &report, has_failed).inspect_err(Failure::tell).is_ok();
        Ok((site, has_failed || !has_printed))
    }

    fn print(&self, site: &Site, report: &Report, has_failed: bool) -> Outcome {
        let Report { now, notes, tasks, changed, renewal, .. } = report;
        notes.iter().try_for_each(|(line, zones)| say!("{}: {line}", some_of(zones)))?;
        let mut events = changed.iter().flat_map(Schedule::keys).flat_map(|(.., timing)| timing.changes());
        if events.any(|(_, time)| *now < time) {
            timeline::print(changed, *now)?;
        }
        timeline::print_tasks(tasks, *now)?;
        let dir = site.config.server.export_to.as_deref();
        match dir.and_then(|dir| Some((dir, export::summary(*renewal, dir)?))) {
            Some((dir, _)) if self.dry_run => say!("The key export {} is due to be renewed.", dir.display())?,
            Some((_, summary)) => say!("{summary}")?,
            None if changed.is_empty() && notes.is_empty() && tasks.is_empty() && !has_failed => {
                say!("Nothing is due.")?
            }
            None => {}
        }
        if self.dry_run {
            say!("This was a dry run; nothing was written.")
        } else if !site.config.nodes.is_empty() {
            Ok(())
        } else if !changed.is_empty() && (dir.is_none() || matches!(renewal, Renewal::Done { .. })) {
            say!("{}", key_host::delivery_advice(site, *now, true))
        } else {
            Ok(())
        }
    }
}
