//! The PTR side of pools.

use std::collections::HashMap;

use super::address_index::AddressIndex;
use super::ranges::{Family, Range, RangeMap, RangeSet};
use super::site_pool::SitePool;
use crate::dns::text::{decimal_octet, hex_digit, octet_prefix_len};
use crate::dns::{Name, NameRef, Rtype};
use crate::files::Problems;
use crate::synth::scheme::{Rule, Synthesised};
use crate::synth::served::Served;

/// The pools under ip6.arpa, under in-addr.arpa, or in one RFC 2317 zone.
pub struct Reverse {
    pub anchor: Name,
    /// The pool that makes the anchor exist.
    pub first: u32,
    family: Family,
    /// The leading bits that the anchor stands for, and how many bits follow them.
    leading_bits: u128,
    free_bits: u8,
    pools: RangeMap<u32>,
}

/// The pools of one anchor, while they are gathered.
struct Gathered {
    first: u32,
    ranges: Vec<(Range, u32)>,
}

impl Reverse {
    /// One for each anchor that the pools have.
    pub fn all(address_index: &AddressIndex, served: &Served, problems: &mut Problems) -> Vec<Self> {
        let (mut plain, mut classless) = ([None, None], HashMap::<Name, Gathered>::new());
        let network = |pool: u32| address_index.site_pool(pool).template.origin() >> 8;
        for (pool, entry) in address_index.with_pointers() {
            let zone = entry.of_table().and_then(SitePool::classless);
            let new = || Gathered { first: pool, ranges: Vec::new() };
            let gathered = match zone {
                Some(zone) => classless.entry(*zone).or_insert_with(new),
                None => plain[Family::of(entry.span.first()) as usize].get_or_insert_with(new),
            };
            match zone {
                Some(zone) if network(pool) != network(gathered.first) => {
                    let first = &address_index.site_pool(gathered.first).rule.place;
                    let cause = format!("{zone} already holds the PTR records of another /24, at {first}");
                    problems.push(entry.site_pool.rule.place.error(cause));
                }
                _ => gathered.ranges.extend(address_index.ranges(pool).map(|range| (range, pool))),
            }
        }
        let tops = [(NameRef::IN_ADDR_ARPA, Family::V4), (NameRef::IP6_ARPA, Family::V6)];
        let mut all: Vec<_> = (plain.into_iter().zip(tops))
            .filter_map(|(gathered, (top, family))| {
                Some(Self::new(top.to_name(), family, 0, family.bits(), gathered?))
            })
            .collect();
        if let Some(v4) = all.first().filter(|reverse| reverse.family == Family::V4) {
            v4.share_with(&mut classless, address_index, served);
        }
        all.extend(classless.into_iter().map(|(zone, gathered)| {
            let address = gathered.ranges.first().map_or(0, |(range, _)| range.first);
            Self::new(zone, Family::V4, Range::around(address, 8).first, 8, gathered)
        }));
        all
    }

    fn new(anchor: Name, family: Family, leading_bits: u128, free_bits: u8, gathered: Gathered) -> Self {
        Self {
            anchor,
            first: gathered.first,
            family,
            leading_bits,
            free_bits,
            pools: RangeMap::new(gathered.ranges),
        }
    }

    /// Adds the pools that name no RFC 2317 zone to the served RFC 2317 zones that hold their addresses.
    fn share_with(
        &self,
        classless: &mut HashMap<Name, Gathered>,
        address_index: &AddressIndex,
        served: &Served,
    ) {
        let mut zones = HashMap::<Name, (bool, Vec<Range>)>::new();
        for zone in served.classless.all() {
            let (takes_pools, ranges) = zones.entry(zone.apex).or_default();
            *takes_pools |= zone.takes_pools;
            ranges.push(zone.span.into());
        }
        for (apex, (takes_pools, ranges)) in zones {
            for held in RangeSet::new(ranges).ranges() {
                for &(range, pool) in self.pools.overlapping(*held) {
                    if takes_pools || address_index.site_pool(pool).is_listed() {
                        let gathered =
                            classless.entry(apex).or_insert(Gathered { first: pool, ranges: Vec::new() });
                        gathered.ranges.extend(range.shared_with(*held).map(|shared| (shared, pool)));
                    }
                }
            }
        }
    }

    /// The addresses that a name at or below the anchor stands for.
    pub fn addresses(&self, name: NameRef<'_>) -> Option<(Family, Range)> {
        let (digits, bits) = match self.family {
            Family::V6 => nibbles(name, self.anchor.view())?,
            Family::V4 => octets(name, self.anchor.view())?,
        };
        let free_bits = self.free_bits.checked_sub(bits)?;
        Some((
            self.family,
            Range::around(self.leading_bits | digits.unbounded_shl(free_bits.into()), free_bits),
        ))
    }

    /// The pool of the first address at or below `name` that has one.
    pub fn first_below<'m>(
        &self,
        address_index: &'m AddressIndex,
        name: NameRef<'_>,
    ) -> Option<&'m SitePool> {
        Some(address_index.site_pool(self.pools.overlapping(self.addresses(name)?.1).next()?.1))
    }

    /// Whether every address at or below `name` has a pool.
    pub fn covers(&self, name: NameRef<'_>) -> bool {
        let Some((_, all)) = self.addresses(name) else { return false };
        let mut next = all.first;
        let unbroken = self
            .pools
            .overlapping(all)
            .take_while(|(range, _)| range.first <= std::mem::replace(&mut next, range.last.wrapping_add(1)));
        unbroken.last().is_some_and(|(range, _)| all.last <= range.last)
    }

    pub fn find<'m>(
        &self,
        address_index: &'m AddressIndex,
        name: NameRef<'_>,
        found: &mut Synthesised<'_>,
    ) -> Option<&'m Rule> {
        let (_, addresses) = self.addresses(name)?;
        // RFC 8020: a partial name exists when any address below it has a name.
        let site_pool = address_index.site_pool(self.pools.overlapping(addresses).next()?.1);
        if addresses.first == addresses.last {
            found.records.push(
                Rtype::PTR,
                site_pool.rule.ttl,
                &[site_pool.template.name(addresses.first)?.wire()],
            );
        }
        Some(&site_pool.rule)
    }

    pub fn shared_prefix_len(&self, parent: NameRef<'_>, label: &[u8]) -> usize {
        let Some((_, below)) = self.addresses(parent) else { return 0 };
        let label_bits = if self.family == Family::V4 { 8 } else { 4 };
        let Some(free_bits) = ((below.first ^ below.last).count_ones() as u8).checked_sub(label_bits) else {
            return 0;
        };
        let under = |value: u8| Range::around(below.first | u128::from(value) << free_bits, free_bits);
        let has_any = |first, last| {
            self.pools
                .overlapping(Range { first: under(first).first, last: under(last).last })
                .next()
                .is_some()
        };
        match self.family {
            Family::V4 => octet_prefix_len(label, has_any),
            Family::V6 => label
                .first()
                .and_then(|octet| hex_digit(*octet))
                .is_some_and(|digit| has_any(digit, digit))
                .into(),
        }
    }
}

/// The number that the labels below `anchor` spell, and how many bits they give.
fn nibbles(name: NameRef<'_>, anchor: NameRef<'_>) -> Option<(u128, u8)> {
    // Each label is one digit after its length, so the name can be read in pairs.
    let (labels, []) = name.wire().strip_suffix(anchor.wire())?.as_chunks() else { return None };
    let add = |digits: u128, [len, digit]: &[u8; 2]| {
        Some(digits << 4 | u128::from(hex_digit(*digit).filter(|_| *len == 1)?))
    };
    Some((labels.iter().try_rfold(0, add)?, u8::try_from(labels.len() * 4).ok()?))
}

fn octets(name: NameRef<'_>, anchor: NameRef<'_>) -> Option<(u128, u8)> {
    let add = |(digits, bits): (u128, u8), label| {
        Some((digits << 8 | u128::from(decimal_octet(label)?), bits.checked_add(8)?))
    };
    name.labels_below(anchor).try_fold((0, 0), add)
}
