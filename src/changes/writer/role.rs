//! Whether this node is the leader, and may accept changes now.

use crate::changes::request::{Kind, Refusal};
use crate::config::Config;

#[derive(Default)]
pub struct Role {
    /// The time of a later push that another node serves, and the leader that this push names. Set only if that leader
    /// differs from the one in this node's configuration.
    later_leader: Option<(u64, String)>,
    /// Whether this node, since it became the leader, has asked the others for changes that it lacks.
    pub has_surveyed: bool,
}

impl Role {
    /// The leader that a later push names. A node that missed that push must take no more changes.
    fn successor(&self, config: &Config) -> Option<&str> {
        self.later_leader
            .as_ref()
            .filter(|(pushed, _)| *pushed > config.pushed())
            .map(|(_, name)| name.as_str())
    }

    pub fn is_leader(&self, config: &Config) -> bool {
        config.takes_changes() && self.successor(config).is_none()
    }

    pub fn awaits_survey(&self, config: &Config) -> bool {
        self.is_leader(config) && !self.has_surveyed && config.peers().next().is_some()
    }

    /// Notes which push another node serves, and which leader that push names.
    pub fn note_push(&mut self, config: &Config, pushed: u64, leader: &str) {
        let is_later =
            pushed > config.pushed() && self.later_leader.as_ref().is_none_or(|(known, _)| pushed > *known);
        if is_later && config.leader() != Some(leader) {
            if self.is_leader(config) {
                tracing::error!(
                    "a later push makes {leader} the leader, so this node no longer accepts live changes"
                );
            }
            (self.later_leader, self.has_surveyed) = (Some((pushed, leader.into())), false);
        }
    }

    pub fn may_write(&self, config: &Config) -> Result<(), Refusal> {
        if !self.is_leader(config) {
            let leader = self.successor(config).or(config.leader()).unwrap_or("no node");
            Err(Kind::Forbidden.because(format_args!("this node does not accept changes; {leader} does")))
        } else if self.awaits_survey(config) {
            Err(Kind::Unavailable.because("this node has yet to fetch the changes that other nodes have"))
        } else {
            Ok(())
        }
    }
}
