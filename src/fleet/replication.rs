//! Whether each node has the live changes that the others have.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::ask::{self, NoStatus};
use crate::config::node::NodeConfig;
use crate::site::change_position::{Position, State};
use crate::site::status::Status;

/// A follower that has the primary's entry within this time only had it on the way.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replication {
    Current,
    /// By this many entries.
    Behind(u64),
    /// It has entries that the primary lacks.
    Apart,
    /// The configuration names it as the primary, and it takes no changes.
    NotPrimary,
    /// It takes changes, and the configuration names another node.
    SecondPrimary,
    /// It is also behind by this many entries.
    Unwritable(u64),
    Lost,
}

impl Replication {
    /// These names are in `status --json`, so programs rely on them.
    pub fn name(self) -> &'static str {
        match self {
            Self::Current => "current",
            Self::Behind(_) => "behind",
            Self::Apart => "apart",
            Self::NotPrimary => "not-primary",
            Self::SecondPrimary => "second-primary",
            Self::Unwritable(_) => "unwritable",
            Self::Lost => "lost",
        }
    }
}

/// What the nodes are measured against: the primary, or else the node that has got furthest.
#[derive(Clone, Copy)]
pub struct Lead<'n> {
    node: &'n NodeConfig,
    position: Position,
    primary: Option<&'n str>,
}

impl<'n> Lead<'n> {
    /// `None` if no node has live changes.
    pub fn among(
        primary: Option<&'n str>,
        asked: &[(&'n NodeConfig, Result<Status, NoStatus>)],
    ) -> Option<Self> {
        let all = asked.iter().filter_map(|(node, status)| Some((*node, status.as_ref().ok()?.changes?)));
        let rank = |node: &NodeConfig, state| {
            (state == State::Primary, primary == Some(&node.name) && state != State::Lost)
        };
        let (node, progress) = all.max_by_key(|(node, own)| (rank(node, own.state), own.position.number))?;
        Some(Self { node, position: progress.position, primary })
    }

    /// A node that is not level is asked again for a moment, which brings `status` up to date.
    pub fn judge(self, node: &NodeConfig, status: &mut Status) -> Option<Replication> {
        let start = Instant::now();
        loop {
            let verdict = self.compare(node, status)?;
            let patience = match verdict {
                Replication::Behind(_) | Replication::Apart => GRACE,
                // A new primary first asks the others, and waits for one that is dead.
                Replication::NotPrimary => 3 * GRACE,
                Replication::Current
                | Replication::SecondPrimary
                | Replication::Unwritable(_)
                | Replication::Lost => Duration::ZERO,
            };
            if start.elapsed() >= patience {
                return Some(verdict);
            }
            sleep(GRACE / 20);
            status.changes = ask::status(node.address, None, 1).map_or(status.changes, |again| again.changes);
        }
    }

    fn compare(self, node: &NodeConfig, status: &Status) -> Option<Replication> {
        let (own, lead) = (status.changes?, self.position);
        // Under a stream of changes, the lead has moved on since it was asked.
        let has_moved_on = || {
            let again = ask::status(self.node.address, None, 1).ok().and_then(|status| status.changes);
            again.is_some_and(|again| {
                again.position.number >= own.position.number && again.position.run == own.position.run
            })
        };
        Some(match own.state {
            State::Lost => Replication::Lost,
            State::Unwritable => Replication::Unwritable(lead.number.saturating_sub(own.position.number)),
            State::Follower if self.primary == Some(&node.name) => Replication::NotPrimary,
            State::Primary if self.primary != Some(&node.name) => Replication::SecondPrimary,
            _ if own.position.number < lead.number => Replication::Behind(lead.number - own.position.number),
            _ if own.position == lead || has_moved_on() => Replication::Current,
            _ => Replication::Apart,
        })
    }
}
