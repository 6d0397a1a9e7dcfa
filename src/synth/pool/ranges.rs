//! Addresses as numbers, and sets of them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::dns::Span;
use crate::dns::skip_index::SkipIndex;
use crate::dns::span::number;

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

/// A number whose last `count` bits are set.
pub fn low_bits(count: u8) -> u128 {
    u128::MAX.checked_shr(128 - u32::from(count)).unwrap_or(0)
}

/// The addresses that equal `value` in every bit outside `free`. A prefix is a cube whose free bits are the last ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cube {
    /// Zero in the free bits.
    pub value: u128,
    pub free: u128,
}

impl Cube {
    pub const ALL: Self = Self { value: 0, free: u128::MAX };

    pub fn of_prefix(prefix: ipnet::IpNet) -> Self {
        Self { value: number(prefix.network()), free: number(prefix.hostmask()) }
    }

    /// Those of its addresses that have `value` in the bits of `mask`, if any do.
    pub fn with(self, mask: u128, value: u128) -> Option<Self> {
        let agrees = (self.value ^ value) & mask & !self.free == 0;
        agrees.then_some(Self { value: self.value | value & mask, free: self.free & !mask })
    }

    /// The smallest cube that contains both.
    pub fn join(self, other: Self) -> Self {
        let free = self.free | other.free | self.value ^ other.value;
        Self { value: self.value & !free, free }
    }

    /// From its least address to its greatest.
    pub fn bounds(self) -> Range {
        Range { first: self.value, last: self.value | self.free }
    }
}

/// Numbers from `first` to `last`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Range {
    pub first: u128,
    pub last: u128,
}

impl From<Span> for Range {
    fn from(span: Span) -> Self {
        Self { first: number(span.first()), last: number(span.last()) }
    }
}

impl Range {
    /// The addresses that differ from `address` only in the last `free_bits`.
    pub fn around(address: u128, free_bits: u8) -> Self {
        Self { first: address & !low_bits(free_bits), last: address | low_bits(free_bits) }
    }

    pub fn shared_with(self, other: Self) -> Option<Self> {
        Some(Self { first: self.first.max(other.first), last: self.last.min(other.last) })
            .filter(|shared| shared.first <= shared.last)
    }
}

/// Ranges in order, of which no two overlap or touch.
#[derive(Debug, Default)]
pub struct RangeSet(Box<[Range]>);

impl RangeSet {
    pub fn new(mut ranges: Vec<Range>) -> Self {
        ranges.sort_unstable();
        ranges.dedup_by(|later, earlier| {
            let joins = later.first <= earlier.last.saturating_add(1);
            if joins {
                earlier.last = earlier.last.max(later.last);
            }
            joins
        });
        Self(ranges.into())
    }

    pub fn ranges(&self) -> &[Range] {
        &self.0
    }

    pub fn covers(&self, range: Range) -> bool {
        let found = self.0.get(self.0.partition_point(|own| own.last < range.last));
        found.is_some_and(|own| own.first <= range.first)
    }

    pub fn overlaps(&self, range: Range) -> bool {
        let found = self.0.get(self.0.partition_point(|own| own.last < range.first));
        found.is_some_and(|own| own.first <= range.last)
    }

    pub fn contains(&self, address: u128) -> bool {
        self.covers(Range { first: address, last: address })
    }

    /// The parts of `whole` that are not in this set. `whole` must contain the entire set.
    pub fn gaps(&self, whole: Range) -> impl Iterator<Item = Range> {
        let firsts = [Some(whole.first)].into_iter().chain(self.0.iter().map(|own| own.last.checked_add(1)));
        let lasts = self.0.iter().map(|own| own.first.checked_sub(1)).chain([Some(whole.last)]);
        let gaps = firsts.zip(lasts).filter_map(|(first, last)| Some(Range { first: first?, last: last? }));
        gaps.filter(|gap| gap.first <= gap.last)
    }
}

/// Disjoint ranges, each with a value.
#[derive(Debug)]
pub struct RangeMap<T> {
    entries: Vec<(Range, T)>,
    skip_index: SkipIndex,
}

impl<T> RangeMap<T> {
    pub fn new(mut entries: Vec<(Range, T)>) -> Self {
        // The entries come in a few sorted runs, which a stable sort merges.
        entries.sort_by_key(|(range, _)| *range);
        entries.shrink_to_fit();
        Self { skip_index: SkipIndex::new(entries.iter().map(|(range, _)| range.last)), entries }
    }

    /// The entries that share an address with `range`, in order.
    pub fn overlapping(&self, range: Range) -> impl Iterator<Item = &(Range, T)> {
        let before =
            self.skip_index.partition_point(&self.entries, |(own, _)| own.last, |last| last < range.first);
        self.entries[before..].iter().take_while(move |(own, _)| own.first <= range.last)
    }
}

/// Ranges that may overlap, each with a value.
#[derive(Debug)]
pub struct Overlaps<T> {
    entries: Vec<Overlap<T>>,
    skip_index: SkipIndex,
}

#[derive(Debug)]
struct Overlap<T> {
    range: Range,
    value: T,
    /// One more than the index of the nearest earlier entry that ends later than this one; 0 if there is none.
    outer: u32,
}

impl<T> Overlaps<T> {
    pub fn new(ranges: impl Iterator<Item = (Range, T)>) -> Self {
        let mut entries: Vec<_> = ranges.map(|(range, value)| Overlap { range, value, outer: 0 }).collect();
        entries.sort_by_key(|entry| (entry.range.first, std::cmp::Reverse(entry.range.last)));
        for index in 0..entries.len() {
            let mut outer = index;
            while outer > 0 && entries[outer - 1].range.last <= entries[index].range.last {
                outer = entries[outer - 1].outer as usize;
            }
            entries[index].outer = outer as u32;
        }
        Self { skip_index: SkipIndex::new(entries.iter().map(|entry| entry.range.first)), entries }
    }

    /// The values of the ranges that hold `number`, the innermost first.
    pub fn holding(&self, number: u128) -> impl Iterator<Item = &T> {
        let mut left = self.skip_index.partition_point(
            &self.entries,
            |entry| entry.range.first,
            |first| first <= number,
        );
        std::iter::from_fn(move || {
            loop {
                let entry = self.entries[..left].last()?;
                if number <= entry.range.last {
                    left -= 1;
                    return Some(&entry.value);
                }
                left = entry.outer as usize;
            }
        })
    }
}
