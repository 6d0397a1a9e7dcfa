//! Addresses as numbers, and sorted sets of their ranges.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    pub fn bits(self) -> u8 {
        match self {
            Self::V4 => 32,
            Self::V6 => 128,
        }
    }

    pub fn address(self, number: u128) -> IpAddr {
        match self {
            Self::V4 => Ipv4Addr::from_bits(number as u32).into(),
            Self::V6 => Ipv6Addr::from_bits(number).into(),
        }
    }
}

pub fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_bits().into(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

/// Addresses from `first` to `last`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Range {
    pub first: u128,
    pub last: u128,
}

impl From<IpNet> for Range {
    fn from(prefix: IpNet) -> Self {
        Self { first: number(prefix.network()), last: number(prefix.broadcast()) }
    }
}

impl Range {
    /// The addresses that differ from `address` only in the last `free_bits`.
    pub fn around(address: u128, free_bits: u8) -> Self {
        let mask = u128::MAX.checked_shr(128 - u32::from(free_bits)).unwrap_or(0);
        Self { first: address & !mask, last: address | mask }
    }

    /// The longest prefix that holds the whole range.
    pub fn hull(self) -> Self {
        Self::around(self.first, (128 - (self.first ^ self.last).leading_zeros()) as u8)
    }

    /// What is left after taking out `holes`, which lie inside this range.
    pub fn without(self, mut holes: Vec<Self>) -> Vec<Self> {
        holes.sort_unstable();
        let (mut parts, mut next) = (Vec::new(), Some(self.first));
        for hole in holes {
            let Some(first) = next else { break };
            if first < hole.first {
                parts.push(Self { first, last: hole.first - 1 });
            }
            next = hole.last.checked_add(1).map(|after| after.max(first));
        }
        parts.extend(next.filter(|first| *first <= self.last).map(|first| Self { first, last: self.last }));
        parts
    }
}

/// Disjoint ranges, each with a value.
#[derive(Debug)]
pub struct RangeMap<T>(Vec<(Range, T)>);

impl<T> RangeMap<T> {
    pub fn new(mut entries: Vec<(Range, T)>) -> Self {
        entries.sort_unstable_by_key(|(range, _)| *range);
        Self(entries)
    }

    /// The first entry that shares an address with `range`.
    pub fn overlapping(&self, range: Range) -> Option<&T> {
        let (found, value) = self.0.get(self.0.partition_point(|(entry, _)| entry.last < range.first))?;
        (found.first <= range.last).then_some(value)
    }

    pub fn get(&self, address: u128) -> Option<&T> {
        self.overlapping(Range { first: address, last: address })
    }

    /// The longest prefix that holds every address of `within` that is in the map.
    pub fn hull(&self, within: Range) -> Option<Range> {
        let start = self.0.partition_point(|(entry, _)| entry.last < within.first);
        let end = self.0.partition_point(|(entry, _)| entry.first <= within.last);
        let inside = self.0.get(start..end)?;
        let (first, last) =
            (inside.first()?.0.first.max(within.first), inside.last()?.0.last.min(within.last));
        Some(Range { first, last }.hull())
    }

    /// Whether one entry holds all of `range`.
    pub fn covers(&self, range: Range) -> bool {
        let entry = self.0.get(self.0.partition_point(|(entry, _)| entry.last < range.last));
        entry.is_some_and(|(entry, _)| entry.first <= range.first)
    }
}
