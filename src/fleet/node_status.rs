//! Whether each node serves what this host has.

use serde::Serialize;

use super::ask::{self, NoStatus};
use super::push_log::PushLog;
use super::replication::{Baseline, Replication};
use crate::config::node::NodeConfig;
use crate::dns::Time;
use crate::files::parallel::parallel_map;
use crate::keys::export::packed;
use crate::site::Site;
use crate::site::status::Status;
use crate::verify::probe::MAX_SERVERS;

/// These names are in `status --json`, so programs rely on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Freshness {
    Current,
    /// The node has the last push, and the files here have changed since.
    Unpushed,
    Stale,
    /// The node has a later push than this host knows of.
    Ahead,
}

/// What the nodes are compared with.
pub struct Reference<'a> {
    pub site: &'a Site,
    /// The edition (digest) of the site's current files, unless they are broken.
    pub edition: Option<&'a str>,
    /// The edition of the last push.
    pub pushed_edition: Option<&'a str>,
    pub push_log: &'a PushLog,
}

pub struct NodeStatus {
    pub status: Status,
    pub site: Freshness,
    pub keys: Freshness,
    /// `None` if the node takes no part in live changes.
    pub changes: Option<Replication>,
    /// The node's export has used up half of its time, which never happens while the key timer is running.
    pub is_running_out: bool,
    /// The name that the answering node gave, if it is not the node that was asked for.
    pub answers_as: Option<String>,
}

impl NodeStatus {
    /// Bad rows, a stray KSK and a setting that needs a restart are shown, but are not faults.
    pub fn is_healthy(&self) -> bool {
        let Status { refusal, lists_held_back, zones_held_back, zones_not_served, .. } = &self.status;
        (self.site, self.keys) == (Freshness::Current, Freshness::Current)
            && self.changes.is_none_or(|changes| changes == Replication::Current)
            && !self.is_running_out
            && refusal.is_none()
            && self.answers_as.is_none()
            && [lists_held_back, zones_held_back, zones_not_served] == [&0; 3]
    }
}

impl Reference<'_> {
    /// Asks all nodes at once.
    pub fn survey(&self, nodes: &[NodeConfig], now: Time) -> Vec<Result<NodeStatus, NoStatus>> {
        let config = &self.site.config;
        let export_ends = config
            .server
            .export_to
            .as_deref()
            .and_then(|export| packed::first_end(export, &config.signed_zones()));
        let statuses = parallel_map(nodes, MAX_SERVERS, |node| ask::status(node.address, None, ask::TRIES));
        let asked: Vec<_> = nodes.iter().zip(statuses).collect();
        let baseline = Baseline::among(config.leader(), &asked);
        parallel_map(&asked, MAX_SERVERS, |(node, status)| {
            let mut status = status.clone()?;
            let changes = baseline.and_then(|baseline| baseline.check(node, &mut status));
            Ok(NodeStatus { changes, ..self.check(node, status, export_ends, now) })
        })
    }

    fn check(&self, node: &NodeConfig, status: Status, export_ends: Option<Time>, now: Time) -> NodeStatus {
        let (own, edition) =
            (self.site.checksums, status.archive.as_ref().map(|archive| archive.edition.as_str()));
        // A node whose files were copied by hand has no edition.
        let has_files = self.edition.is_some() && (edition.is_none() || edition == self.edition);
        let site = match edition {
            _ if has_files && status.site == own.site => Freshness::Current,
            Some(_) if edition == self.pushed_edition && !has_files => Freshness::Unpushed,
            _ if status.archive.as_ref().is_some_and(|own| self.push_log.has_missed(own.pushed)) => {
                Freshness::Ahead
            }
            _ => Freshness::Stale,
        };
        let lasts =
            status.export_ends.is_none_or(|end| now < end && export_ends.is_none_or(|own| own <= end));
        let keys = if status.keys == own.keys && lasts { Freshness::Current } else { Freshness::Stale };
        let answers_as =
            status.archive.as_ref().map(|archive| archive.node.clone()).filter(|name| *name != node.name);
        let is_running_out =
            status.export_ends.is_some_and(|end| end < now + self.site.config.server.export_for / 2);
        NodeStatus { status, site, keys, changes: None, is_running_out, answers_as }
    }
}
