//! Asks another node for the changes. These calls block.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::wire::{Greeting, ITEMS, Want, apex};
use crate::changes::database::{Error, Item, Result};
use crate::config::changes::NODES_KEY;
use crate::config::node::NodeConfig;
use crate::dns::{Name, Rtype, u32_at};
use crate::files::parallel::parallel_map;
use crate::guard::tsig::TsigKey;
use crate::secondary::incoming::{Incoming, Question};
use crate::site::Site;
use crate::zone::transfer::Records;

/// How long to wait for the connection to a node, and then for the start of its reply.
const TIMEOUT: Duration = Duration::from_secs(2);
/// How many nodes are asked in parallel.
const AT_ONCE: usize = 32;
const MAX_MIB: u32 = 16 << 10;

pub fn nodes_key(site: &Site) -> Option<&Arc<TsigKey>> {
    site.tsig_keys.get(Name::from_wire(NODES_KEY)?.view())
}

/// A reply, whose items are yet to be read.
pub struct Answer {
    pub greeting: Greeting,
    /// Whether the items are the entries after the asker's position. Otherwise they are a whole change store.
    pub is_increment: bool,
    records: Incoming,
    unread: VecDeque<u8>,
    has_ended: bool,
}

pub fn ask(node: SocketAddr, key: &TsigKey, want: Want) -> Result<Answer> {
    let (qtype, soa) = want.question();
    let query =
        Question { apex: apex(), qtype, soa, is_notify: false }.signed(Some(key)).map_err(Error::Failed)?;
    let mut records = Incoming::ask(node.into(), query, TIMEOUT, MAX_MIB).map_err(Error::Failed)?;
    let greeting = Greeting::read(&records.next().map_err(Error::Failed)?)
        .ok_or_else(|| Error::Failed("its reply has a format that this version does not know".into()))?;
    let mut answer =
        Answer { greeting, is_increment: false, records, unread: VecDeque::new(), has_ended: false };
    if answer.greeting.has_more {
        answer.read_record(matches!(want, Want::Since(_)))?;
    } else {
        answer.end()?;
    }
    Ok(answer)
}

/// Returns each node with its greeting. The node with the most entries comes first, and nodes that do not answer come
/// last.
pub fn greet<'n>(nodes: &[&'n NodeConfig], key: &TsigKey) -> Vec<(&'n NodeConfig, Result<Greeting>)> {
    let mut greetings = parallel_map(nodes, AT_ONCE, |node| {
        (*node, ask(node.address, key, Want::Greeting).map(|answer| answer.greeting))
    });
    greetings.sort_by_key(|(_, greeting)| {
        std::cmp::Reverse(greeting.as_ref().ok().map(|own| own.position.number))
    });
    greetings
}

impl Answer {
    fn end(&mut self) -> Result<()> {
        self.has_ended = true;
        self.records.finish().map_err(Error::Failed)
    }

    fn read_record(&mut self, may_start_increment: bool) -> Result<()> {
        let record = self.records.next().map_err(Error::Failed)?;
        match record.rtype {
            ITEMS => self.unread.extend(record.data),
            // RFC 1995 §4: the old SOA record, no deletions, and the new one.
            Rtype::SOA if may_start_increment => {
                self.records.next().map_err(Error::Failed)?;
                self.is_increment = true;
            }
            Rtype::SOA => self.end()?,
            other => return Err(Error::Failed(format!("its reply has a {other} record"))),
        }
        Ok(())
    }

    /// The next `count` octets; `None` if the reply ends before them.
    fn take(&mut self, count: usize) -> Result<Option<Vec<u8>>> {
        while self.unread.len() < count && !self.has_ended {
            self.read_record(false)?;
        }
        Ok((count <= self.unread.len()).then(|| self.unread.drain(..count).collect()))
    }

    fn item(&mut self) -> Result<Option<Item>> {
        let garbled = || Error::Failed("its reply cannot be decoded".into());
        let Some(length) = self.take(4)?.and_then(|octets| u32_at(&octets, 0)) else {
            return if self.unread.is_empty() { Ok(None) } else { Err(garbled()) };
        };
        postcard::from_bytes(&self.take(length as usize)?.ok_or_else(garbled)?)
            .map(Some)
            .map_err(|_| garbled())
    }

    /// The items may be trusted only if all of them can be read, since the last TSIG signature covers the whole reply.
    pub fn items(&mut self) -> impl Iterator<Item = Result<Item>> {
        std::iter::from_fn(|| self.item().transpose())
    }
}
