//! The key timer's deliveries: new keys for every node, with the site as it was last pushed.

use super::delivery::{Courier, Fate};
use super::{ask, pack};
use crate::config::Config;
use crate::config::node::{Destination, NodeConfig};
use crate::files::Problem;
use crate::files::archive::{Archive, FILE_NAME, Members, Sender};

/// What the timer did for a node that was not up to date.
pub enum Errand {
    /// The timer sent the last push.
    Sent(Fate),
    /// The timer wrote the last push to a local folder, from which another tool may have to carry it to the node.
    Left,
    /// The node refused the last push or could not be given it, so the new keys were sent with the site that it
    /// already serves. The fields are the result for the last push, if that was sent, and the result for the keys.
    KeysAlone(Option<Box<Fate>>, Fate),
    /// The node serves a later push, of which this host has no record.
    Ahead,
    /// The timer sent nothing, since the last push may be out of date or harmful.
    Withheld,
}

impl Errand {
    /// A node that is down does not count as a failure of the timer. A node that answers but does not get its keys
    /// does.
    pub fn has_failed(&self) -> bool {
        match self {
            Self::Sent(Fate::Serves(status)) => status.zones_held_back > 0,
            Self::Sent(Fate::NotSent { is_up, .. }) => *is_up,
            Self::Sent(Fate::Sent | Fate::Unheard(_)) | Self::Left => false,
            Self::Sent(Fate::Refused(_) | Fate::Lost(_) | Fate::Late(_)) => true,
            Self::KeysAlone(..) | Self::Ahead | Self::Withheld => true,
        }
    }
}

/// One round of deliveries.
struct Round<'a> {
    courier: &'a Courier<'a>,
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
    courier: &Courier<'_>,
    last: &Archive,
    config: &Config,
    report: &mut dyn FnMut(&NodeConfig, &Errand),
) -> Result<(), Problem> {
    let (keys, push_log, pushed) = (pack::keys(config)?, courier.push_log, last.label.pushed);
    if keys.is_empty() && !config.signed_zones().is_empty() {
        return Err(Problem::new("there is no export, so nothing was sent to the nodes"));
    }
    let mut served = ask::archives(&config.nodes);
    let is_outdated = served.values().any(|archive| push_log.push_log.has_missed(archive.pushed));
    let mut round = Round { courier, last, keys, is_outdated, is_suspect: false };
    for node in &config.nodes {
        let Some(errand) = round.visit(node)? else { continue };
        report(node, &errand);
        match errand {
            Errand::Sent(Fate::Serves(status)) => {
                served.extend(status.archive.map(|own| (node.name.clone(), own)))
            }
            Errand::Sent(Fate::Lost(_)) => round.is_suspect = true,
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
    fn visit(&self, node: &NodeConfig) -> Result<Option<Errand>, Problem> {
        let (status, wanted, last) =
            (self.courier.ask(node).ok(), self.archive(self.last, node)?, &self.last.label);
        let in_service = status.as_ref().and_then(|status| status.archive.as_ref());
        let is_sound =
            status.as_ref().is_some_and(|status| status.refusal.is_none() && status.zones_held_back == 0);
        if is_sound && in_service.is_some_and(|own| own.id == wanted.id()) {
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
            match self.courier.deliver(node, &wanted, status.as_ref()) {
                Fate::Late(_) if is_new_in_folder => return Ok(Some(Errand::Left)),
                refused @ Fate::Refused(_) => refusal = Some(refused),
                fate => return Ok(Some(Errand::Sent(fate))),
            }
        }
        let theirs = in_service
            .filter(|own| own.pushed != last.pushed)
            .and_then(|own| self.courier.push_log.push_log.find(own.pushed));
        Ok(Some(match (theirs, refusal) {
            (Some(record), refusal) => {
                let fate = self.courier.deliver(
                    node,
                    &self.archive(&record, node)?,
                    self.courier.ask(node).ok().as_ref(),
                );
                Errand::KeysAlone(refusal.map(Box::new), fate)
            }
            (None, Some(refusal)) => Errand::Sent(refusal),
            (None, None) if is_ahead => Errand::Ahead,
            (None, None) => Errand::Withheld,
        }))
    }
}
