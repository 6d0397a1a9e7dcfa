//! `nibbled push`.

use std::path::Path;
use std::time::Duration;

use super::wording;
use crate::changes::for_commands;
use crate::cli::diff;
use crate::cli::keys::export::tell_faults;
use crate::cli::outcome::{Failure, Outcome, counted, failure, settle};
use crate::cli::progress::Progress;
use crate::config::Config;
use crate::dns::Time;
use crate::dns::time::parse_duration;
use crate::files::archive::Archive;
use crate::files::{Place, Problems, atomic};
use crate::fleet::delivery::{Deliverer, WAIT};
use crate::fleet::pack;
use crate::fleet::preflight::{self, Checked};
use crate::fleet::push::{self, PushSummary};
use crate::fleet::push_log::{PushLog, Record};
use crate::maintain::host::Host;
use crate::server::config_source::ConfigSource;
use crate::site::Site;

/// Check the site, and send it to the nodes one at a time
///
/// Renews the key export, sends each [[node]] its site.tar with rsync, and waits until that node serves it. An
/// unreachable node is skipped. If a node refuses the site, the push stops there. The exit status is 0 only if every
/// node serves the new site.
///
/// Bad rows in a customer list do not stop a push; any other error does. rsync uses RSYNC_RSH if that is set, and never
/// prompts.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled push --dry-run\n  nibbled push\n  nibbled push ns3")]
pub struct Push {
    /// Nodes, by name [default: all]
    #[arg(value_name = "NODE")]
    nodes: Vec<String>,

    /// Print what would change since the last push, as `diff` does, and send nothing
    #[arg(long)]
    dry_run: bool,

    /// With --dry-run, print one JSON object
    #[arg(long, requires = "dry_run")]
    json: bool,

    /// Push even if a customer list has lost a fifth of its rows since the last push, the [changes] table was removed,
    /// or a node serves a newer push than this host knows of
    #[arg(long)]
    force: bool,

    /// How long to wait for each node to serve the new site; 0 sends the files without waiting [default: 15s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    wait: Option<Duration>,
}

impl Push {
    pub fn run(self, source: &ConfigSource) -> Outcome {
        let (path, home) = source.original_file()?;
        if self.dry_run {
            return self.show_changes(path, &PushLog::of(home));
        }
        // Nothing is made on disk for a site that has no nodes.
        let mut problems = Problems::default();
        if let Some(config) = Config::load(path, &mut problems).filter(|_| problems.errors() == 0) {
            push::choose(&config, &self.nodes)?;
            if pack::make_nodes_secret(&config)? {
                for_commands::unpushed_changes_warning(&config, None)
                    .iter()
                    .for_each(|warning| tell!("{warning}"));
            }
        }
        let push_log = PushLog::of(home).lock(|| tell!("{}", wording::WAITS_FOR_LOCK))?;
        atomic::remove_staged(home);
        let progress = Progress::new();
        let Checked { site, record, keys } = self.check(path, &progress).map_err(not_pushed)?;
        let config = site.config.clone();
        let nodes = push::choose(&config, &self.nodes)?;
        progress.pause(|| self.guard(&push_log.push_log, &config, &record)).map_err(not_pushed)?;
        progress.show("renewing the key export");
        if !site.config.signed_zones().is_empty() {
            let report = Host::new(&site, keys, site.config.server.export_to.as_deref(), false)?.renew();
            progress.pause(|| tell_faults(&report));
            if report.has_failed() {
                return Err(not_pushed(Failure::Told));
            }
        }
        // Freeing a large site takes a while, and the nodes need not wait for that.
        drop(std::thread::Builder::new().spawn(|| drop(site)));
        let deliverer = Deliverer {
            push_log: &push_log,
            wait: self.wait.unwrap_or(WAIT),
            progress: &|step| progress.step(step),
        };
        // A closed pipe must not stop a push halfway.
        let tally = push::run(&deliverer, record, &config, &nodes, &mut |node, result| {
            let _ = progress
                .pause(|| say!("{}: {}", node.name, wording::delivery(node, result, "serves the new site")));
        })?;
        conclude(&tally, nodes.len())
    }

    fn check(&self, path: &Path, progress: &Progress) -> Outcome<Checked> {
        progress.show("checking the site");
        let print =
            |problems: &Problems| progress.pause(|| problems.iter().for_each(|problem| tell!("{problem}")));
        preflight::check(path, self.dry_run, print)?.ok_or(Failure::Told)
    }

    fn guard(&self, push_log: &PushLog, config: &Config, record: &Archive) -> Outcome {
        if self.force { Ok(()) } else { settle(Some(()), &preflight::objections(push_log, config, record)?) }
    }

    fn show_changes(&self, path: &Path, push_log: &PushLog) -> Outcome {
        let progress = Progress::new();
        let Checked { mut site, record, .. } = self.check(path, &progress)?;
        push::choose(&site.config, &self.nodes)?;
        progress.show("comparing the site with the last push");
        let last = push_log.last()?;
        let mut old = progress.pause(|| last.as_ref().map(|last| as_pushed(last, &site)).transpose())?;
        // Both sites get the same live changes, so that the output shows any live change that an edit would override.
        if let Some(changes) = progress.pause(|| diff::changes_of(old.as_ref().unwrap_or(&site)))? {
            old.iter_mut().chain([&mut site]).try_for_each(|site| for_commands::apply(site, &changes))?;
        }
        let differences =
            crate::adopt::diff::between(old.as_ref().unwrap_or(&site.emptied()), &site, Time::now());
        drop(progress);
        diff::print(&differences, self.json)?;
        match last {
            None => tell!("Nothing has been pushed from here yet, so all of the site is new."),
            Some(last) => {
                for file in last.archive.differing_members(&record) {
                    tell!("{} has changed since the last push.", Place::file(file));
                }
            }
        }
        tell!("This was a dry run; nothing was sent.");
        self.guard(push_log, &site.config, &record)
    }
}

fn as_pushed(last: &Record, site: &Site) -> Outcome<Site> {
    let mut problems = Problems::default();
    let config = Config::as_pushed(&last.archive, &last.path, &site.config.home, &mut problems);
    diff::load(config, problems)
}

fn not_pushed(cause: Failure) -> Failure {
    cause.and_so("nothing was pushed")
}

fn conclude(tally: &PushSummary<'_>, all: usize) -> Outcome {
    let share = format!("the new site has reached {} of {}", tally.done, counted(all, "node"));
    match tally.stopped_at {
        None if tally.done == all => Ok(()),
        None => Err(failure(format_args!(
            "{share}; fix the rest, and then push again or leave that to the key timer"
        ))),
        Some(node) => Err(failure(format_args!(
            "the push stopped at {}, and is withdrawn; {share}. Fix the cause or undo the edit, and push again",
            node.name
        ))),
    }
}
