//! The key timer's part in a fleet. It works on the site as that was last pushed, and sends the nodes new keys with it.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::delivery::{Courier, Fate};
use super::ledger::Record;
use super::pack;
use crate::config::Config;
use crate::config::node::NodeConfig;
use crate::files::archive::{Archive, Members, Sender};
use crate::files::{Problem, Problems};
use crate::site::status::Status;

/// The configuration of the last push. `edited` is the operator's present one, if that can be read. It says where the keys
/// are and when to roll them, which concerns no node.
pub fn config(
    last: &Record,
    home: &Path,
    edited: Option<&Config>,
    problems: &mut Problems,
) -> Option<Config> {
    let mut config = Config::as_pushed(&last.archive, &last.path, home, problems)?;
    let Some(edited) = edited else { return Some(config) };
    config.server.keys.clone_from(&edited.server.keys);
    config.server.export_to.clone_from(&edited.server.export_to);
    let zones: HashMap<_, _> = edited.zones.iter().map(|zone| (zone.apex, zone)).collect();
    for zone in &mut config.zones {
        if let Some(new) = zones.get(&zone.apex) {
            let zone = Arc::make_mut(zone);
            (zone.ksk_lifetime, zone.zsk_lifetime) = (new.ksk_lifetime, new.zsk_lifetime);
        }
    }
    Some(config)
}

/// What the timer did for a node that was not up to date.
pub enum Errand {
    /// It sent the last push.
    Sent(Fate),
    /// The node cannot have the last push, so the keys went with the site that it serves. The first fate is that of the last push.
    KeysAlone(Option<Box<Fate>>, Fate),
    /// The node serves a later push, of which this host has no record.
    Ahead,
}

impl Errand {
    /// A node that is down, or slow, is no failure of the timer's.
    pub fn has_failed(&self) -> bool {
        match self {
            Self::Sent(Fate::Serves(status)) => status.zones_held_back > 0,
            Self::Sent(Fate::NotSent { is_up, .. }) => *is_up,
            Self::Sent(Fate::Sent | Fate::Unheard(_) | Fate::Late(_)) => false,
            Self::Sent(Fate::Refused(_) | Fate::Lost(_)) | Self::KeysAlone(..) | Self::Ahead => true,
        }
    }
}

/// Brings every node to the last push and the present export. Unlike a push it stops at no node, since each needs its keys.
pub fn deliver(
    courier: &Courier<'_>,
    last: &Archive,
    config: &Config,
    report: &mut dyn FnMut(&NodeConfig, &Errand),
) -> Result<(), Problem> {
    let (keys, mut served) = (pack::keys(config)?, Vec::new());
    if keys.is_empty() && !config.signed_zones().is_empty() {
        return Err(Problem::new("there is no export, so nothing was sent to the nodes"));
    }
    for node in &config.nodes {
        let status = courier.ask(node).ok();
        served.extend(status.as_ref().and_then(|status| Some(status.archive.as_ref()?.pushed)));
        errand(courier, last, &keys, node, status.as_ref())?.iter().for_each(|errand| report(node, errand));
    }
    courier.ledger.prune(&served);
    Ok(())
}

fn errand(
    courier: &Courier<'_>,
    last: &Archive,
    keys: &Members,
    node: &NodeConfig,
    status: Option<&Status>,
) -> Result<Option<Errand>, Problem> {
    let archive = |record: &Archive| pack::for_node(record, keys, &node.name, Sender::Timer);
    let (in_service, wanted) = (status.and_then(|status| status.archive.as_ref()), archive(last)?);
    let is_sound = status.is_some_and(|status| status.refusal.is_none() && status.zones_held_back == 0);
    if is_sound && in_service.is_some_and(|own| own.id == wanted.id()) {
        return Ok(None);
    }
    let pushed = in_service.map(|own| own.pushed);
    let first = match pushed.is_some_and(|own| own > last.label.pushed) {
        true => None,
        false => match courier.deliver(node, &wanted, status) {
            refused @ Fate::Refused(_) => Some(refused),
            fate => return Ok(Some(Errand::Sent(fate))),
        },
    };
    let theirs =
        pushed.filter(|own| *own != last.label.pushed).and_then(|own| courier.ledger.ledger.find(own));
    Ok(Some(match theirs {
        Some(record) => Errand::KeysAlone(
            first.map(Box::new),
            courier.deliver(node, &archive(&record)?, courier.ask(node).ok().as_ref()),
        ),
        None => first.map_or(Errand::Ahead, Errand::Sent),
    }))
}
