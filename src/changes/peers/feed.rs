//! Answers another node's request for the changes.

use std::io;

use super::wire::{Greeting, ITEMS, Want, apex};
use crate::changes::database::{Contents, Damage, Database, Item, Result};
use crate::config::Config;
use crate::dns::Rtype;
use crate::dns::message::Message;
use crate::respond::Stream;
use crate::site::change_position::Position;

/// A node that is behind by more than this many octets of log gets the whole change store. Unlike an increment, a whole
/// store need not be held in memory by the receiver.
const MAX_INCREMENT: u64 = 32 << 20;
const RECORD_SIZE: usize = 15_000;

pub fn want(wire: &[u8], qtype: Rtype) -> Option<Want> {
    Want::read(qtype, Message::parse(wire)?.authority.first())
}

/// Returns whether the other node has entries that this one lacks.
pub fn send(database: &Database, config: &Config, want: Want, mut out: Stream<'_>) -> Result<bool> {
    let (position, apex) = (database.position()?, apex());
    let (has_more, is_behind) = match want {
        Want::Greeting => (false, false),
        Want::Since(theirs) if database.includes(theirs)? => (theirs != position, false),
        Want::Since(_) => (false, true),
        Want::All(_) => (true, false),
    };
    let leader = config.leader().unwrap_or(".").into();
    let own = Greeting { position, pushed: config.pushed(), leader, has_more, format: database.format()? };
    let put_soa =
        |out: &mut Stream<'_>, greeting: &Greeting| out.put(apex.view(), Rtype::SOA, 0, &greeting.soa());
    put_soa(&mut out, &own)?;
    if has_more {
        let mut items = Items { out: &mut out, unsent: Vec::new() };
        match want {
            Want::Since(theirs) if has_increment(database, theirs) => {
                put_soa(items.out, &Greeting { position: theirs, ..own.clone() })?;
                put_soa(items.out, &own)?;
                database
                    .each_entry_after(theirs.number, Damage::Fail, |entry| items.put(&Item::Entry(entry)))?;
            }
            Want::All(contents) => database.each_item(contents, |item| items.put(&item))?,
            _ => database.each_item(Contents::WithHistory, |item| items.put(&item))?,
        }
        items.flush(1)?;
        put_soa(&mut out, &own)?;
    }
    out.finish()?;
    Ok(is_behind)
}

/// Whether the log has all entries after this position, and they are within `MAX_INCREMENT` and undamaged.
fn has_increment(database: &Database, after: Position) -> bool {
    database.octets_after(after).is_ok_and(|size| size.is_some_and(|size| size <= MAX_INCREMENT))
        && database.each_entry_after(after.number, Damage::Fail, |_| Ok(())).is_ok()
}

struct Items<'o, 's> {
    out: &'o mut Stream<'s>,
    unsent: Vec<u8>,
}

impl Items<'_, '_> {
    fn put(&mut self, item: &Item) -> Result<()> {
        let octets = postcard::to_stdvec(item)?;
        self.unsent.extend((octets.len() as u32).to_be_bytes());
        self.unsent.extend(octets);
        Ok(self.flush(RECORD_SIZE)?)
    }

    /// Sends the buffered octets as records, except for a remainder that is shorter than `least`.
    fn flush(&mut self, least: usize) -> io::Result<()> {
        let mut sent = 0;
        for data in self.unsent.chunks(RECORD_SIZE).filter(|data| data.len() >= least) {
            self.out.put(apex().view(), ITEMS, 0, data)?;
            sent += data.len();
        }
        self.unsent.drain(..sent);
        Ok(())
    }
}
