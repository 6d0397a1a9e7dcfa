//! Whether each node has the live changes that the others have.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::ask::{self, NoStatus};
use crate::config::node::NodeConfig;
use crate::site::change_position::{Position, State};
use crate::site::status::Status;

/// A follower that gets the leader's latest entry within this time does not count as behind.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replication {
    Current,
    /// The node is behind by this many entries.
    Behind(u64),
    /// The node has entries that the leader lacks.
    Diverged,
    /// The configuration names this node as the leader, but it does not accept changes.
    NotLeader,
    /// The node accepts changes, but the configuration names another node as the leader.
    SecondLeader,
    /// The node cannot write to its change store, and is behind by this many entries.
    Unwritable(u64),
    Lost,
}

impl Replication {
    /// These names are in `status --json`, so programs rely on them.
    pub fn name(self) -> &'static str {
        match self {
            Self::Current => "current",
            Self::Behind(_) => "behind",
            Self::Diverged => "apart",
            Self::NotLeader => "not-primary",
            Self::SecondLeader => "second-primary",
            Self::Unwritable(_) => "unwritable",
            Self::Lost => "lost",
        }
    }
}

/// The node that the others are compared with: the leader, or else the node that has got furthest.
#[derive(Clone, Copy)]
pub struct Baseline<'n> {
    node: &'n NodeConfig,
    position: Position,
    leader: Option<&'n str>,
}

impl<'n> Baseline<'n> {
    /// `None` if no node has live changes.
    pub fn among(
        leader: Option<&'n str>,
        asked: &[(&'n NodeConfig, Result<Status, NoStatus>)],
    ) -> Option<Self> {
        let all = asked.iter().filter_map(|(node, status)| Some((*node, status.as_ref().ok()?.changes?)));
        let rank = |node: &NodeConfig, state| {
            (state == State::Leader, leader == Some(&node.name) && state != State::Lost)
        };
        let (node, progress) = all.max_by_key(|(node, own)| (rank(node, own.state), own.position.number))?;
        Some(Self { node, position: progress.position, leader })
    }

    /// Compares a node with this reference. A node that is not in sync is asked again for a short while, and `status`
    /// is updated with its answers.
    pub fn check(self, node: &NodeConfig, status: &mut Status) -> Option<Replication> {
        let start = Instant::now();
        loop {
            let verdict = self.compare(node, status)?;
            let timeout = match verdict {
                Replication::Behind(_) | Replication::Diverged => GRACE,
                // A new leader first asks the other nodes, and has to wait if one of them is down.
                Replication::NotLeader => 3 * GRACE,
                Replication::Current
                | Replication::SecondLeader
                | Replication::Unwritable(_)
                | Replication::Lost => Duration::ZERO,
            };
            if start.elapsed() >= timeout {
                return Some(verdict);
            }
            sleep(GRACE / 20);
            status.changes = ask::status(node.address, None, 1).map_or(status.changes, |again| again.changes);
        }
    }

    fn compare(self, node: &NodeConfig, status: &Status) -> Option<Replication> {
        let (own, baseline) = (status.changes?, self.position);
        // While changes keep arriving, the reference node may have moved on since it was asked.
        let has_moved_on = || {
            let again = ask::status(self.node.address, None, 1).ok().and_then(|status| status.changes);
            again.is_some_and(|again| {
                again.position.number >= own.position.number && again.position.run == own.position.run
            })
        };
        Some(match own.state {
            State::Lost => Replication::Lost,
            State::Unwritable => Replication::Unwritable(baseline.number.saturating_sub(own.position.number)),
            State::Follower if self.leader == Some(&node.name) => Replication::NotLeader,
            State::Leader if self.leader != Some(&node.name) => Replication::SecondLeader,
            _ if own.position.number < baseline.number => {
                Replication::Behind(baseline.number - own.position.number)
            }
            _ if own.position == baseline || has_moved_on() => Replication::Current,
            _ => Replication::Diverged,
        })
    }
}
