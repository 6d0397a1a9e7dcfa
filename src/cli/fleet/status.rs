//! `nibbled status`.

use std::path::Path;

use serde::Serialize;

use super::wording;
use crate::cli::outcome::{Failure, Outcome, counted, failure, go_on, say_json};
use crate::config::node::NodeConfig;
use crate::dns::Time;
use crate::fleet::ask::NoStatus;
use crate::fleet::node_status::{Freshness, NodeStatus, Reference};
use crate::fleet::pack::Packer;
use crate::fleet::push_log::{PushLog, Record};
use crate::fleet::replication::Replication;
use crate::fleet::{last_push, push};
use crate::server::config_source::ConfigSource;
use crate::site::change_position::State;
use crate::site::{Loader, Site};

/// Ask every node whether it serves this host's current site and keys
///
/// Prints one line for each [[node]]: whether it is reachable, its version, whether its site, keys and live changes are
/// current, and any rows, customer lists or zones that it could not load. The exit status is 1 if any node is
/// unreachable or not current.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled status\n  nibbled status --json")]
pub struct Status {
    /// Print one JSON object, for monitoring
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    ok: bool,
    /// The checksum of the files on this host.
    site_checksum: u64,
    nodes: Vec<NodeReport<'a>>,
}

#[derive(Serialize)]
struct NodeReport<'a> {
    name: &'a str,
    address: String,
    ok: bool,
    reachable: bool,
    /// The text that `status` prints without `--json`.
    message: String,
    #[serde(flatten)]
    details: Option<Details<'a>>,
}

#[derive(Serialize)]
struct Details<'a> {
    version: Option<&'a str>,
    site: Freshness,
    keys: Freshness,
    changes: Option<&'static str>,
    changes_behind: u64,
    takes_changes: bool,
    site_checksum: u64,
    pushed: Option<String>,
    export_ends: Option<String>,
    refused: Option<&'a str>,
    rows_left_out: usize,
    lists_held_back: usize,
    zones_held_back: usize,
    zones_not_served: usize,
    ksk_secrets: usize,
    restart_needed: bool,
}

impl Status {
    pub fn run(self, source: &ConfigSource) -> Outcome {
        let (path, home) = source.original_file()?;
        let push_log = PushLog::of(home);
        let last = push_log.last().inspect_err(|problem| tell!("{problem}")).ok().flatten();
        let (site, edition) = reference(path, home, last.as_ref())?;
        push::choose(&site.config, &[])?;
        let pushed_edition = last.as_ref().map(|last| last.archive.label.edition.as_str());
        let reference =
            Reference { site: &site, edition: edition.as_deref(), pushed_edition, push_log: &push_log };
        let statuses = reference.survey(&site.config.nodes, Time::now());
        let nodes: Vec<_> = site
            .config
            .nodes
            .iter()
            .zip(&statuses)
            .map(|(node, node_status)| report(node, node_status))
            .collect();
        let (faulty, all) = (nodes.iter().filter(|node| !node.ok).count(), counted(nodes.len(), "node"));
        match self.json {
            true => say_json(&Report { ok: faulty == 0, site_checksum: site.checksums.site, nodes })?,
            false => nodes.iter().try_for_each(|node| say!("{}: {}", node.name, node.message))?,
        }
        match faulty {
            0 => Ok(()),
            _ if self.json => Err(Failure::Told),
            _ => Err(failure(format_args!("faults at {faulty} of {all}"))),
        }
    }
}

/// The site to compare the nodes with: this host's files, and their edition. If the configuration is broken, the last
/// push is used instead, with no edition.
fn reference(path: &Path, home: &Path, last: Option<&Record>) -> Outcome<(Site, Option<String>)> {
    let (packer, mut loader) = (Packer::new(path), Loader::for_reading(Time::now()));
    let site = packer.load(&mut loader);
    loader.faults.serious().for_each(|problem| tell!("{problem}"));
    if let Some(site) = site {
        let edition = packer.record(&site)?.label.edition;
        return Ok((site, Some(edition)));
    }
    let mut loader = Loader::for_reading(Time::now());
    let config = last_push::config(last.ok_or(Failure::Told)?, home, None, &mut loader.faults.general);
    let site = config.and_then(|config| loader.load(config));
    Ok((site.map_or_else(|| go_on(None, &loader.faults), Ok)?, None))
}

fn report<'a>(node: &'a NodeConfig, node_status: &'a Result<NodeStatus, NoStatus>) -> NodeReport<'a> {
    let message = match node_status {
        Ok(node_status) => line(node_status),
        Err(why @ NoStatus::Silent(_)) => format!("unreachable: {} {why}", node.address),
        Err(why) => format!("{} {why}", node.address),
    };
    NodeReport {
        name: &node.name,
        address: node.address.to_string(),
        ok: node_status.as_ref().is_ok_and(NodeStatus::is_healthy),
        reachable: !matches!(node_status, Err(NoStatus::Silent(_))),
        message,
        details: node_status.as_ref().ok().map(details),
    }
}

fn pushed(node_status: &NodeStatus) -> Option<Time> {
    Some(Time::from_micros(node_status.status.archive.as_ref()?.pushed))
}

fn takes_changes(node_status: &NodeStatus) -> bool {
    node_status.status.changes.is_some_and(|own| own.state == State::Leader)
}

fn details(node_status: &NodeStatus) -> Details<'_> {
    let status = &node_status.status;
    Details {
        version: status.version.as_deref(),
        site: node_status.site,
        keys: node_status.keys,
        changes: node_status.changes.map(Replication::name),
        changes_behind: if let Some(Replication::Behind(entries) | Replication::Unwritable(entries)) =
            node_status.changes
        {
            entries
        } else {
            0
        },
        takes_changes: takes_changes(node_status),
        site_checksum: status.site,
        pushed: pushed(node_status).map(|time| time.to_string()),
        export_ends: status.export_ends.map(|time| time.to_string()),
        refused: status.refusal.as_ref().map(|refusal| refusal.summary.as_str()),
        rows_left_out: status.rows_left_out,
        lists_held_back: status.lists_held_back,
        zones_held_back: status.zones_held_back,
        zones_not_served: status.zones_not_served,
        ksk_secrets: status.stray_ksks,
        restart_needed: status.needs_restart,
    }
}

fn line(node_status: &NodeStatus) -> String {
    let status = &node_status.status;
    let site = match (node_status.site, pushed(node_status)) {
        (Freshness::Current, _) => "site current".into(),
        (Freshness::Unpushed, _) => "site as last pushed, but the files here have changed since".into(),
        (Freshness::Ahead, _) => {
            "site from a later push than this host knows, so the files here may be out of date".into()
        }
        (Freshness::Stale, Some(time)) => format!("site stale, from the push of {time}"),
        (Freshness::Stale, None) => "site stale, and not from a push".into(),
    };
    let keys = if node_status.keys == Freshness::Current { "keys current" } else { "keys stale" };
    let mut parts =
        vec![format!("version {}", status.version.as_deref().unwrap_or("not shown")), site, keys.into()];
    parts.extend(node_status.changes.map(|changes| match changes {
        Replication::Current if takes_changes(node_status) => "changes current, and taken here".into(),
        Replication::Current => "changes current".into(),
        Replication::Behind(entries) => format!("changes behind by {entries}"),
        Replication::Diverged => {
            "it has changes that the leader has not fetched yet (see the logs of both)".into()
        }
        Replication::NotLeader => "it is the leader, but does not take changes (see its log)".into(),
        Replication::SecondLeader => "it takes changes, but is not the leader that is named here".into(),
        Replication::Unwritable(entries) => {
            format!("changes behind by {entries}; its change store cannot be written (see its log)")
        }
        Replication::Lost => "its change store is missing or damaged (see its log)".into(),
    }));
    let end = status.export_ends.filter(|_| node_status.is_running_out);
    parts.extend(end.map(|end| format!("its key export ends at {end}, so check that the key timer runs")));
    parts.extend(node_status.answers_as.iter().map(|other| format!("it answers as {other}")));
    parts.extend(
        status.refusal.iter().map(|refusal| format!("it refuses its site.tar, since {}", refusal.summary)),
    );
    parts.extend(wording::remarks(status));
    format!("{}: {}", if node_status.is_healthy() { "ok" } else { "fault" }, parts.join("; "))
}
