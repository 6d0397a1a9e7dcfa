//! The key timer's deliveries: new keys for every node, with the site as it was last pushed.

use std::path::Path;

use super::delivery::{Deliverer, Delivery};
use super::push_log::PushLog;
use super::{ask, pack};
use crate::config::Config;
use crate::config::node::{Destination, NodeConfig};
use crate::files::Problem;
use crate::files::archive::{Archive, FILE_NAME, Members, Sender};
use crate::server::config_source::ConfigSource;
use crate::site::status::InService;

/// The configuration's path and folder, if the timer must work on a fleet. `edited` is the present configuration. If
/// that is broken, the site counts as a fleet unless it is known never to have been pushed.
pub fn fleet_home<'s>(source: &'s ConfigSource, edited: Option<&Config>) -> Option<(&'s Path, &'s Path)> {
    let ConfigSource::File(path) = source else { return None };
    let home = path.parent()?;
    let has_pushed = || PushLog::of(home).last_time() != Ok(None);
    edited.map_or_else(has_pushed, |config| !config.nodes.is_empty()).then_some((path, home))
}

/// The latest push that any node serves.
pub fn newest_served(config: &Config) -> Option<InService> {
    ask::archives(&config.nodes).into_values().max_by_key(|own| own.pushed)
}

/// What the timer did for a node that was not up to date.
pub enum TimerOutcome {
    /// The timer sent the last push.
    Sent(Delivery),
    /// The timer wrote the last push to a local folder, from which another tool may have to carry it to the node.
    Left,
    /// The node refused the last push or could not be given it, so the new keys were sent with the site that it
    /// already serves. The fields are the result for the last push, if that was sent, and the result for the keys.
    KeysAlone(Option<Box<Delivery>>, Delivery),
    /// The node serves a later push, of which this host has no record.
    Ahead,
    /// The timer sent nothing, since the last push may be out of date or harmful.
    Withheld,
}

impl TimerOutcome {
    /// A node that is down does not count as a failure of the timer. A node that answers but does not get its keys
    /// does.
    pub fn has_failed(&self) -> bool {
        match self {
            Self::Sent(Delivery::Serves(status)) => status.zones_held_back > 0,
            Self::Sent(Delivery::NotSent { is_up, .. }) => *is_up,
            Self::Sent(Delivery::Sent | Delivery::Unheard(_)) | Self::Left => false,
            Self::Sent(Delivery::Refused(_) | Delivery::Lost(_) | Delivery::Late(_)) => true,
            Self::KeysAlone(..) | Self::Ahead | Self::Withheld => true,
        }
    }
}

/// One round of deliveries.
struct Round<'a> {
    deliverer: &'a Deliverer<'a>,
    last: &'a Archive,
    keys: Members,
    /// Some node serves a push that this host has no record of. A node that is down may be serving that push too.
    is_outdated: bool,
    /// A node stopped answering when it was sent the last push.
    is_suspect: bool,
}

/// Brings every node up to date with the last push and the current export. Unlike a push, this does not stop when a
/// node fails, since every node needs its keys.
pub fn deliver(
    deliverer: &Deliverer<'_>,
    last: &Archive,
    config: &Config,
    report: &mut dyn FnMut(&NodeConfig, &TimerOutcome),
) -> Result<(), Problem> {
    let (keys, push_log, pushed) = (pack::keys(config)?, deliverer.push_log, last.label.pushed);
    if keys.is_empty() && !config.signed_zones().is_empty() {
        return Err(Problem::new("there is no export, so nothing was sent to the nodes"));
    }
    let mut served = ask::archives(&config.nodes);
    let is_outdated = served.values().any(|archive| push_log.push_log.has_missed(archive.pushed));
    let mut round = Round { deliverer, last, keys, is_outdated, is_suspect: false };
    for node in &config.nodes {
        let Some(outcome) = round.visit(node)? else { continue };
        report(node, &outcome);
        match outcome {
            TimerOutcome::Sent(Delivery::Serves(status)) => {
                served.extend(status.archive.map(|own| (node.name.clone(), own)))
            }
            TimerOutcome::Sent(Delivery::Lost(_)) => round.is_suspect = true,
            _ => {}
        }
    }
    if round.is_suspect && served.values().all(|archive| archive.edition != last.label.edition) {
        push_log.withdraw(pushed)?;
    }
    push_log.prune(&config.nodes, &served);
    Ok(())
}

impl Round<'_> {
    fn archive(&self, record: &Archive, node: &NodeConfig) -> Result<Archive, Problem> {
        pack::for_node(record, &self.keys, &node.name, Sender::Timer)
    }

    /// `None` if the node needs nothing.
    fn visit(&self, node: &NodeConfig) -> Result<Option<TimerOutcome>, Problem> {
        let (status, wanted, last) =
            (self.deliverer.ask(node).ok(), self.archive(self.last, node)?, &self.last.label);
        let in_service = status.as_ref().and_then(|status| status.archive.as_ref());
        let is_healthy =
            status.as_ref().is_some_and(|status| status.refusal.is_none() && status.zones_held_back == 0);
        if is_healthy && in_service.is_some_and(|own| own.id == wanted.id()) {
            return Ok(None);
        }
        let is_ahead = in_service.is_some_and(|own| own.pushed > last.pushed);
        let is_new_to_it = in_service.is_none_or(|own| own.edition != last.edition);
        let is_withheld = self.is_outdated && status.is_none() || self.is_suspect && is_new_to_it;
        let mut refusal = None;
        if !is_ahead && !is_withheld {
            let is_new_in_folder = match &node.push_to {
                Destination::Local(folder) => {
                    !Archive::open(&folder.join(FILE_NAME)).is_ok_and(|there| there.id() == wanted.id())
                }
                Destination::Remote(_) => false,
            };
            match self.deliverer.deliver(node, &wanted, status.as_ref()) {
                Delivery::Late(_) if is_new_in_folder => return Ok(Some(TimerOutcome::Left)),
                refused @ Delivery::Refused(_) => refusal = Some(refused),
                fate => return Ok(Some(TimerOutcome::Sent(fate))),
            }
        }
        let theirs = in_service
            .filter(|own| own.pushed != last.pushed)
            .and_then(|own| self.deliverer.push_log.push_log.find(own.pushed));
        Ok(Some(match (theirs, refusal) {
            (Some(record), refusal) => {
                let fate = self.deliverer.deliver(
                    node,
                    &self.archive(&record, node)?,
                    self.deliverer.ask(node).ok().as_ref(),
                );
                TimerOutcome::KeysAlone(refusal.map(Box::new), fate)
            }
            (None, Some(refusal)) => TimerOutcome::Sent(refusal),
            (None, None) if is_ahead => TimerOutcome::Ahead,
            (None, None) => TimerOutcome::Withheld,
        }))
    }
}
