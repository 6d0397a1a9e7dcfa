//! Turns the rows that concern one zone into a store.
//!
//! A row is kept once and only pointed to until then, since a delegation's name servers can stand at
//! many names.

use std::fmt::Display;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use super::kept::{Delegation, Rows};
use crate::config::schemes::ListConfig;
use crate::dns::name::wire_len;
use crate::dns::reverse::classless_name;
use crate::dns::rrset::{Line, pack};
use crate::dns::{Name, NameRef, Rrsets, Rtype};
use crate::files::repeats::Repeats;
use crate::files::{Place, Problems};
use crate::zone::store::key::{key_of, name_of};
use crate::zone::store::{Draft, MAX_RRSET, MAX_ZONE, Role, Sent, Store};

const SPARE_ITEMS: usize = 1 << 18;

/// What a row gives a name, by the row's index among the hosts or the delegations.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    Cut(u32),
    /// An RFC 2317 CNAME.
    Alias(u32),
    Pointer(u32),
    Address(u32),
}

struct Item {
    offset: u32,
    key_len: u16,
    source: Source,
}

pub struct Packer {
    apex: Name,
    items: Vec<Item>,
    keys: Vec<u8>,
    is_too_large: bool,
}

pub struct Context<'a> {
    pub rows: &'a Rows,
    pub lists: &'a [ListConfig],
    pub files: &'a [Arc<Path>],
    pub repeats: &'a mut Repeats,
    pub problems: &'a mut Problems,
}

/// One record, and the row that gave it.
type Record = (Rtype, Vec<u8>, Line);

impl Packer {
    pub fn new(apex: NameRef<'_>) -> Self {
        Self { apex: apex.to_name(), items: Vec::new(), keys: Vec::new(), is_too_large: false }
    }

    pub fn apex(&self) -> NameRef<'_> {
        self.apex.view()
    }

    pub fn size(&self) -> usize {
        self.items.len()
    }

    pub fn add(&mut self, owner: NameRef<'_>, source: Source) {
        let mut buffer = [0; _];
        let key = key_of(owner, self.apex.view(), &mut buffer);
        self.is_too_large |= self.keys.len() > MAX_ZONE;
        if !self.is_too_large {
            self.items.push(Item { offset: self.keys.len() as u32, key_len: key.len() as u16, source });
            self.keys.extend_from_slice(key);
        }
    }

    pub fn finish(mut self, mut context: Context<'_>) -> Store {
        let key = |item: &Item| &self.keys[item.offset as usize..][..item.key_len.into()];
        // The first name goes last, so that the items can give their memory back as the store grows.
        self.items.sort_unstable_by(|a, b| key(b).cmp(key(a)).then(a.source.cmp(&b.source)));
        let (mut store, mut packed) = (Draft::whole(self.apex.view(), context.files.into()), Vec::new());
        while let Some(node) = self.items.chunk_by(|a, b| key(a) == key(b)).next_back() {
            let (key, left) = (key(&node[0]), self.items.len() - node.len());
            let owner = name_of(key, self.apex.view());
            let mut records = context.records(&owner, node);
            self.items.truncate(left);
            if self.items.capacity() > left + SPARE_ITEMS {
                self.items.shrink_to_fit();
            }
            let Some(&(_, _, line)) = records.first() else { continue };
            if self.is_too_large || store.size > MAX_ZONE {
                context.error(line, format_args!("the lists give {} more than 2 GiB of records", self.apex));
                break;
            }
            packed.clear();
            records.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
            records.dedup_by(|later, earlier| (later.0, &later.1) == (earlier.0, &earlier.1));
            records
                .chunk_by(|a, b| a.0 == b.0)
                .for_each(|rrset| context.pack_rrset(&owner, rrset, &mut packed));
            let role = if Rrsets(&packed).get(Rtype::NS).is_some() { Role::Cut } else { Role::Plain };
            store.put(key, role, Sent { served: Rrsets(&packed), ..Sent::default() });
        }
        store.finish()
    }
}

impl Context<'_> {
    fn place(&self, line: Line) -> Place {
        Place { file: self.files[usize::from(line.file)].clone(), line: Some(line.number) }
    }

    fn error(&mut self, line: Line, cause: impl Display) {
        self.problems.push(self.place(line).error(cause));
    }

    /// The records of one name, whose items are in the order of their sources.
    fn records(&mut self, owner: &Name, items: &[Item]) -> Vec<Record> {
        let rows = self.rows;
        let delegations = || {
            items.iter().filter_map(|item| match item.source {
                Source::Cut(index) | Source::Alias(index) => Some(&rows.delegations[index as usize]),
                Source::Pointer(_) | Source::Address(_) => None,
            })
        };
        // The smaller prefix wins, as with pools.
        let winner = delegations().min_by_key(|row| std::cmp::Reverse(row.prefix.prefix_len()));
        let mut records = match (winner, items[0].source) {
            (Some(winner), Source::Cut(_)) => {
                self.cut(delegations().filter(|row| row.prefix == winner.prefix))
            }
            (Some(winner), _) => alias(owner, winner).into_iter().collect(),
            (None, _) => Vec::new(),
        };
        for item in items {
            let (Source::Pointer(index) | Source::Address(index)) = item.source else { continue };
            let host = &rows.hosts[index as usize];
            if let Some(winner) = winner {
                let (place, theirs) = (self.place(host.line), self.place(winner.line));
                let cause = format_args!(
                    "the record at {owner} is not served, since {} is delegated at {theirs}",
                    winner.prefix
                );
                self.repeats.warn(self.problems, "rows inside a delegated prefix", &place, cause);
                continue;
            }
            records.push(match (item.source, host.address) {
                (Source::Pointer(_), _) => (Rtype::PTR, host.name.to_vec(), host.line),
                (_, IpAddr::V4(v4)) => (Rtype::A, v4.octets().into(), host.line),
                (_, IpAddr::V6(v6)) => (Rtype::AAAA, v6.octets().into(), host.line),
            });
        }
        records
    }

    /// The rows of one prefix add up.
    fn cut<'r>(&mut self, rows: impl Iterator<Item = &'r Delegation>) -> Vec<Record> {
        let mut records = Vec::new();
        for row in rows {
            let mut servers = &row.servers[..];
            while let Some(server) = wire_len(servers).and_then(|len| servers.split_off(..len)) {
                records.push((Rtype::NS, server.to_vec(), row.line));
            }
            records.extend(row.ds.iter().map(|ds| (Rtype::DS, ds.to_vec(), row.line)));
        }
        if let Some((_, _, line)) =
            records.first().filter(|_| records.iter().all(|record| record.0 == Rtype::DS))
        {
            self.error(*line, "ds: no row gives this prefix its name servers");
        }
        records
    }

    fn pack_rrset(&mut self, owner: &Name, records: &[Record], packed: &mut Vec<u8>) {
        let (rtype, lines) = (records[0].0, || records.iter().map(|(_, _, line)| *line));
        let ttl = lines().map(|line| self.lists[usize::from(line.file)].ttl).min().unwrap_or(0);
        if records.iter().map(|(_, data, _)| data.len() + 12).sum::<usize>() > MAX_RRSET {
            let cause = format_args!(
                "{} rows give {owner} {rtype} records, which exceed 64,000 octets together",
                records.len()
            );
            return self.error(lines().max().unwrap_or_default(), cause);
        }
        let data: Vec<_> = records.iter().map(|(_, data, _)| &data[..]).collect();
        pack(rtype, ttl, lines().min().unwrap_or_default(), &data, |part| packed.extend_from_slice(part));
    }
}

/// RFC 2317 §4.
fn alias(owner: &Name, row: &Delegation) -> Option<Record> {
    let target = classless_name(row.prefix)?.view().child(owner.view().labels().next()?)?;
    Some((Rtype::CNAME, target.wire().to_vec(), row.line))
}
