//! `nibbled keys maintain`.

use std::path::Path;

use super::zones::some_of;
use super::{export, keeper, timeline};
use crate::cli::fleet::wording;
use crate::cli::outcome::{Failure, Outcome, failure, settle};
use crate::cli::progress::Progress;
use crate::cli::resolver::ResolverOption;
use crate::cli::source::ConfigSource;
use crate::config::Config;
use crate::files::Problems;
use crate::fleet::delivery::{Courier, WAIT};
use crate::fleet::ledger::Ledger;
use crate::fleet::timer;
use crate::keys::schedule::Schedule;
use crate::maintain::host::Host;
use crate::maintain::report::{Renewal, Report};
use crate::site::Site;

/// Take each rollover step that is due; safe to run from a timer
///
/// Starts a rollover when a key is older than its zone's ksk_lifetime or zsk_lifetime. Takes each further step once
/// every node has been seen to serve the one before, and the parent has the new DS where that is needed. Renews the
/// export at export_to, and prints what a person must do at the registry.
///
/// With [[node]] tables, it works on the site as that was last pushed, and sends it with the new keys to each node that
/// lacks either.
///
/// A server that is unreachable or behind means wait, with exit status 0. If the nodes or the parent use a key that is
/// not here, or the nodes' clocks are far from this host's, it leaves that zone alone and ends with exit status 1.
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
        let home = if let ConfigSource::File(path) = source { path.parent() } else { None };
        let edited = edited();
        let is_fleet = edited.as_ref().map_or(true, |config| !config.nodes.is_empty());
        match home.filter(|home| is_fleet && Ledger::of(home).last_time() != Ok(None)) {
            Some(home) => self.run_fleet(home, edited),
            None => self
                .tend(edited?)
                .and_then(|(_, has_failed)| if has_failed { Err(Failure::Told) } else { Ok(()) }),
        }
    }

    /// An edit that is half done reaches no node, and one that breaks the configuration stops no renewal.
    fn run_fleet(&self, home: &Path, edited: Outcome<Config>) -> Outcome {
        let lock = || Ledger::of(home).lock(|| tell!("{}", wording::WAITS_FOR_LOCK));
        let ledger = (!self.dry_run).then(lock).transpose()?;
        let last = Ledger::of(home)
            .last()?
            .ok_or_else(|| failure("the last push was withdrawn; run `nibbled push`"))?;
        let mut problems = Problems::default();
        let config = timer::config(&last, home, edited.as_ref().ok(), &mut problems);
        let (site, mut has_failed) = self.tend(config.map_or_else(|| settle(None, &problems), Ok)?)?;
        if let Some(ledger) = &ledger {
            let progress = Progress::new();
            let courier = Courier { ledger, wait: WAIT, progress: &|step| progress.step(step) };
            timer::deliver(&courier, &last.archive, &site.config, &mut |node, errand| {
                has_failed |= errand.has_failed();
                let _ = progress.pause(|| say!("{}: {}", node.name, wording::errand(node, errand)));
            })?;
        }
        edited.and(if has_failed { Err(Failure::Told) } else { Ok(()) })
    }

    /// Takes the steps and renews the export. The flag says whether that failed for any zone.
    fn tend(&self, config: Config) -> Outcome<(Site, bool)> {
        let (site, folder, is_sound) = keeper::open(config, self.dry_run)?;
        let host = Host::new(&site, folder, site.config.server.export_to.as_deref(), self.dry_run)?;
        let report = host.maintain(self.resolver.probe()?);
        let has_failed = report.has_failed() || !is_sound || keeper::has_broken_zone(&site);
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
            Some((dir, _)) if self.dry_run => say!("The export {} is due to be renewed.", dir.display())?,
            Some((_, summary)) => say!("{summary}")?,
            None if changed.is_empty() && notes.is_empty() && tasks.is_empty() && !has_failed => {
                say!("Nothing is due.")?
            }
            None => {}
        }
        if self.dry_run {
            say!("This was a dry run; nothing was written.")
        } else if site.config.files.mount().is_some() {
            Ok(())
        } else if !site.config.nodes.is_empty() {
            say!("Nothing has been pushed from here yet, so no keys were sent. Run `nibbled push`.")
        } else if !changed.is_empty() && (dir.is_none() || matches!(renewal, Renewal::Done { .. })) {
            say!("{}", keeper::distribution(site, *now, true))
        } else {
            Ok(())
        }
    }
}
