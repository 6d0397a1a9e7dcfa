//! Whether this node is the leader, and may accept changes now.

use crate::changes::request::{Kind, Refusal};
use crate::config::Config;

#[derive(Default)]
pub struct Role {
    /// The time of a later push that another node serves, and the leader that this push names. Set only if that leader
    /// differs from the one in this node's configuration.
    rival: Option<(u64, String)>,
    /// Whether this node, since it became the leader, has asked the others for changes that it lacks.
    pub has_surveyed: bool,
}

impl Role {
    /// The leader that a later push names. A node that missed that push must take no more changes.
    fn successor(&self, config: &Config) -> Option<&str> {
        self.rival.as_ref().filter(|(pushed, _)| *pushed > config.pushed()).map(|(_, name)| name.as_str())
    }

    pub fn is_primary(&self, config: &Config) -> bool {
        config.takes_changes() && self.successor(config).is_none()
    }

    pub fn awaits_survey(&self, config: &Config) -> bool {
        self.is_primary(config) && !self.has_surveyed && config.peers().next().is_some()
    }

    /// Notes which push another node serves, and which leader that push names.
    pub fn hear(&mut self, config: &Config, pushed: u64, primary: &str) {
        let is_later =
            pushed > config.pushed() && self.rival.as_ref().is_none_or(|(known, _)| pushed > *known);
        if is_later && config.primary_node() != Some(primary) {
            if self.is_primary(config) {
                tracing::error!(
                    "a later push names {primary} to take the changes, so this node takes no more"
                );
            }
            (self.rival, self.has_surveyed) = (Some((pushed, primary.into())), false);
        }
    }

    pub fn may_write(&self, config: &Config) -> Result<(), Refusal> {
        if !self.is_primary(config) {
            let primary = self.successor(config).or(config.primary_node()).unwrap_or("no node");
            Err(Kind::Forbidden.because(format_args!("this node takes no changes; {primary} does")))
        } else if self.awaits_survey(config) {
            Err(Kind::Unavailable.because("this node has yet to fetch the changes that other nodes have"))
        } else {
            Ok(())
        }
    }
}
