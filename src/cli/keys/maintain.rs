//! `nibbled keys maintain`.

use super::zones::some_of;
use super::{export, keeper, timeline};
use crate::cli::outcome::{Failure, Outcome};
use crate::cli::resolver::ResolverOption;
use crate::config::Config;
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
    pub(super) fn run(self, config: Config) -> Outcome {
        let (site, folder, is_sound) = keeper::open(config, self.dry_run)?;
        let host = Host::new(&site, folder, site.config.server.export_to.as_deref(), self.dry_run)?;
        let report = host.maintain(self.resolver.probe()?);
        let has_failed = report.has_failed() || !is_sound || keeper::has_broken_zone(&site);
        export::tell_faults(&report);
        self.print(&site, &report, has_failed)?;
        if has_failed { Err(Failure::Told) } else { Ok(()) }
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
        } else if !changed.is_empty() && (dir.is_none() || matches!(renewal, Renewal::Done { .. })) {
            say!("{}", keeper::distribution(site, *now, true))
        } else {
            Ok(())
        }
    }
}
