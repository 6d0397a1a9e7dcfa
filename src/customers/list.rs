//! The rows of one customer list, as they are kept for as long as the list is served.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use foldhash::quality::RandomState;
use ipnet::IpNet;

use crate::config::list::{ListConfig, ListSettings};
use crate::dns::Name;
use crate::dns::name::wire_len;
use crate::dns::reverse::{classless_name, name_of, zones_of};
use crate::files::Place;
use crate::files::checksum::Checksum;
use crate::synth::pool::SitePool;

pub struct Host {
    pub address: IpAddr,
    /// In wire format.
    pub name: Box<[u8]>,
    /// Whether `forward` allows the name an address record.
    pub has_forward: bool,
    pub line: u32,
}

impl Host {
    pub fn name(&self) -> Name {
        Name::from_wire(&self.name).unwrap_or(Name::ROOT)
    }
}

pub struct Delegation {
    pub prefix: IpNet,
    /// Names in wire format, one after another.
    pub servers: Box<[u8]>,
    pub ds: Option<Box<[u8]>>,
    /// The customer's own name for the RFC 2317 zone, in wire format.
    pub classless: Option<Box<[u8]>>,
    /// False if the `classless` name is outside the domains in `forward`. The row then gives no NS or DS records.
    pub has_cut: bool,
    pub line: u32,
}

impl Delegation {
    pub fn servers(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.servers[..];
        std::iter::from_fn(move || rest.split_off(..wire_len(rest)?))
    }

    /// The RFC 2317 zone, for an IPv4 prefix longer than /24.
    pub fn classless_zone(&self) -> Option<Name> {
        self.classless.as_deref().map_or_else(|| classless_name(self.prefix), Name::from_wire)
    }

    fn is_classless(&self) -> bool {
        self.prefix.addr().is_ipv4() && self.prefix.prefix_len() > 24
    }

    /// The names that get its NS and DS records.
    pub fn cuts(&self) -> impl Iterator<Item = Name> + use<> {
        let zones = if self.is_classless() { Vec::new() } else { zones_of(self.prefix) };
        zones.into_iter().map(name_of).chain(self.classless_zone().filter(|_| self.has_cut))
    }

    /// The names that get a CNAME record into the RFC 2317 zone.
    pub fn aliases(&self) -> impl Iterator<Item = Name> + use<> {
        let addresses = if self.is_classless() { zones_of(self.prefix) } else { Vec::new() };
        addresses.into_iter().map(name_of)
    }

    /// The name directly above its aliases, or above its cuts if it has none. `None` for a prefix of length 0.
    pub fn parent(&self) -> Option<Name> {
        Some(name_of(IpNet::new(self.prefix.addr(), self.prefix.prefix_len().checked_sub(1)?).ok()?))
    }
}

/// How many rows of some kind there are, and the line of the first.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub count: usize,
    pub first: u32,
}

impl Tally {
    pub fn add(&mut self, line: u32) {
        self.first = if self.count == 0 { line } else { self.first.min(line) };
        self.count += 1;
    }
}

/// How much a list counts towards the limits on rows and names.
#[derive(Clone, Copy, Default)]
pub struct Size {
    pub rows: usize,
    pub names: usize,
}

pub struct List {
    pub file: Arc<Path>,
    pub settings: ListSettings,
    /// Hosts, delegations and pools are each in line order.
    pub hosts: Vec<Host>,
    pub delegations: Vec<Delegation>,
    pub pools: Vec<Arc<SitePool>>,
    pub size: Size,
    /// How many rows ask for a record.
    pub rows_in_use: usize,
    pub bad_rows: usize,
    pub out_of_use: Tally,
    pub commented_out: Tally,
    /// A digest of the file's bytes.
    pub(super) digest: u64,
    /// A checksum of what the rows give, in their order.
    pub checksum: u64,
}

impl List {
    pub(super) fn empty(config: &ListConfig) -> Self {
        let (hosts, delegations, pools, size, out_of_use, commented_out) = Default::default();
        let (file, settings) = (config.file.value.as_path().into(), config.settings.clone());
        Self {
            file,
            settings,
            hosts,
            delegations,
            pools,
            size,
            rows_in_use: 0,
            bad_rows: 0,
            out_of_use,
            commented_out,
            digest: 0,
            checksum: 0,
        }
    }

    pub(super) fn sum_up(&self) -> u64 {
        let mut sum = Checksum::default();
        let put = |sum: &mut Checksum, address| match address {
            IpAddr::V4(v4) => _ = sum.bytes(v4.octets()),
            IpAddr::V6(v6) => _ = sum.bytes(v6.octets()),
        };
        sum.number(self.settings.ttl).number(self.hosts.len() as u64).number(self.delegations.len() as u64);
        for Host { address, name, has_forward, line: _ } in &self.hosts {
            put(sum.bytes(name).number(*has_forward), *address);
        }
        for Delegation { prefix, servers, ds, classless, has_cut, line: _ } in &self.delegations {
            sum.bytes(servers)
                .bytes(ds.as_deref().unwrap_or_default())
                .bytes(classless.as_deref().unwrap_or_default());
            put(sum.number(*has_cut).number(prefix.prefix_len()), prefix.addr());
        }
        for pool in &self.pools {
            sum.bytes(&*pool.rule.summary).number(pool.makes_addresses());
        }
        sum.finish()
    }

    pub fn place(&self, line: u32) -> Place {
        Place { file: self.file.clone(), line: Some(line) }
    }

    /// How many rows this list has gained and lost since `old`. A changed row counts as both.
    pub fn gained_and_lost(&self, old: &Self) -> (usize, usize) {
        let (hasher, mut balance) = (RandomState::default(), HashMap::<u64, isize, RandomState>::default());
        for (list, sign) in [(self, 1), (old, -1)] {
            list.row_hashes(&hasher).into_iter().for_each(|hash| *balance.entry(hash).or_default() += sign);
        }
        let sum = |sign: isize| balance.values().map(|count| (count * sign).max(0).unsigned_abs()).sum();
        (sum(1), sum(-1))
    }

    fn row_hashes(&self, hasher: &RandomState) -> Vec<u64> {
        let hosts = self.hosts.iter().map(|row| (row.line, hasher.hash_one((row.address, &row.name))));
        let delegations = (self.delegations.iter())
            .map(|row| (row.line, hasher.hash_one((row.prefix, &row.servers, &row.ds, &row.classless))));
        let mut parts: Vec<_> = hosts.chain(delegations).collect();
        parts.sort_by_key(|(line, _)| *line);
        let rows = parts
            .chunk_by(|a, b| a.0 == b.0)
            .map(|row| row.iter().map(|part| part.1).fold(0, u64::wrapping_add));
        rows.chain(self.pools.iter().map(|pool| hasher.hash_one(&pool.rule.summary))).collect()
    }
}
