//! The pools of a site sorted by address, and which addresses each keeps after exclusions and nested pools.

use std::cmp::{Ordering, Reverse};
use std::sync::Arc;

use super::ranges::{Range, RangeSet};
use super::site_pool::SitePool;
use crate::config::schemes::Direction;
use crate::dns::Span;
use crate::dns::span::number;
use crate::files::Problem;

/// A pool, and the index of the customer list that it is a row of.
#[derive(Clone)]
pub struct Entry {
    pub site_pool: Arc<SitePool>,
    pub list: Option<u16>,
    /// `span` and `direction` duplicate the pool's own, so that a pass over a million entries
    /// avoids a cache miss for each.
    pub(super) span: Span,
    direction: Direction,
}

impl Entry {
    pub fn new(site_pool: Arc<SitePool>, list: Option<u16>) -> Self {
        Self { span: site_pool.span(), direction: site_pool.direction, site_pool, list }
    }

    pub(super) fn makes_pointers(&self) -> bool {
        self.direction != Direction::Forward
    }

    pub(super) fn makes_addresses(&self) -> bool {
        self.direction != Direction::Reverse
    }

    /// The pool, if it comes from a `[[pool]]` table. Only such pools have exclusions or name an RFC 2317 zone.
    pub(super) fn of_table(&self) -> Option<&SitePool> {
        self.list.is_none().then(|| &*self.site_pool)
    }

    /// Of two pools that clash, the one with the higher rank is left out. Tables come before lists.
    pub fn rank(&self) -> (Option<u16>, Option<u32>) {
        (self.list, self.site_pool.rule.place.line)
    }

    /// Orders by first address, with the larger pool first. For the same addresses, a list's row sorts after a
    /// `[[pool]]` table, so the row counts as the nested pool.
    pub(super) fn cmp_position(&self, other: &Self) -> Ordering {
        let ends = |entry: &Self| {
            (entry.span.first().is_ipv6(), number(entry.span.first()), Reverse(number(entry.span.last())))
        };
        ends(self).cmp(&ends(other)).then_with(|| self.rank().cmp(&other.rank()))
    }
}

/// A clash between two pools, given by their numbers. The loser is left out.
pub(super) struct Loss {
    pub loser: u32,
    pub winner: u32,
    /// `None` for a row that only duplicates the winner.
    pub problem: Option<Problem>,
}

#[derive(Default)]
pub(super) struct AddressIndex {
    /// The pools of the long lists, and then all other pools. Each part is sorted. A pool's number is its index in the
    /// two parts put end to end.
    pub parts: [Arc<[Entry]>; 2],
    /// The pool numbers, sorted by first address with the larger pool first.
    order: Vec<u32>,
    /// For each pool number, the addresses that are excluded or belong to a nested pool.
    holes: Vec<RangeSet>,
}

impl AddressIndex {
    /// The index is valid only if no losses are returned.
    pub fn new(parts: [Arc<[Entry]>; 2]) -> (Self, Vec<Loss>) {
        let count = (parts[0].len() + parts[1].len()) as u32;
        let mut address_index = Self { parts, ..Self::default() };
        let mut order: Vec<_> = (0..count).collect();
        // A stable sort merges the two sorted parts in one pass.
        order.sort_by(|a, b| address_index.entry(*a).cmp_position(address_index.entry(*b)));
        address_index.order = order;
        let (mut nested, losses) = address_index.nest();
        nested.sort_by_key(|(outer, _)| *outer);
        let mut nested = nested.into_iter().peekable();
        let holes = (0..count).map(|pool| {
            let inside = std::iter::from_fn(|| nested.next_if(|(outer, _)| *outer == pool));
            let excluded = address_index
                .entry(pool)
                .of_table()
                .into_iter()
                .flat_map(SitePool::excluded)
                .map(|hole| hole.value);
            let inside = inside.map(|(_, inner)| address_index.entry(inner).span);
            RangeSet::new(inside.chain(excluded).map(Range::from).collect())
        });
        address_index.holes = holes.collect();
        (address_index, losses)
    }

    pub fn entry(&self, pool: u32) -> &Entry {
        let ([first, second], pool) = (&self.parts, pool as usize);
        first.get(pool).unwrap_or_else(|| &second[pool - first.len()])
    }

    pub fn site_pool(&self, pool: u32) -> &SitePool {
        &self.entry(pool).site_pool
    }

    pub fn holes(&self, pool: u32) -> &RangeSet {
        &self.holes[pool as usize]
    }

    /// The addresses that a pool gives names to.
    pub fn ranges(&self, pool: u32) -> impl Iterator<Item = Range> {
        self.holes(pool).gaps(self.entry(pool).span.into())
    }

    /// Each pool with its number, sorted by first address with the larger pool first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (u32, &SitePool)> + ExactSizeIterator {
        self.order.iter().map(|pool| (*pool, self.site_pool(*pool)))
    }

    /// As [`Self::iter`], for the pools that give PTR records.
    pub fn with_pointers(&self) -> impl Iterator<Item = (u32, &Entry)> {
        self.order.iter().map(|pool| (*pool, self.entry(*pool))).filter(|(_, entry)| entry.makes_pointers())
    }

    pub fn number_of(&self, site_pool: &SitePool) -> Option<u32> {
        let start = self
            .order
            .partition_point(|pool| self.site_pool(*pool).span().first() < site_pool.span().first());
        self.order[start..].iter().copied().find(|pool| std::ptr::eq(self.site_pool(*pool), site_pool))
    }

    /// Sorts two pools so that the second is the one to leave out if they clash.
    pub fn by_rank(&self, mut pools: [u32; 2]) -> [u32; 2] {
        pools.sort_by_key(|pool| self.entry(*pool).rank());
        pools
    }

    /// Returns an `(outer, inner)` pair for each pool that is directly inside another, and the clashes between pools
    /// that overlap without nesting.
    fn nest(&self) -> (Vec<(u32, u32)>, Vec<Loss>) {
        let (mut open, mut nested, mut losses) = (Vec::<u32>::new(), Vec::new(), Vec::new());
        'pools: for (pool, entry) in self.with_pointers() {
            let first = entry.span.first();
            open.truncate(open.partition_point(|outer| first <= self.entry(*outer).span.last()));
            while let Some(loss) = open.last().and_then(|outer| self.clash(*outer, pool)) {
                let is_lost = loss.loser == pool;
                losses.push(loss);
                if is_lost {
                    continue 'pools;
                }
                open.pop();
            }
            nested.extend(open.last().map(|outer| (*outer, pool)));
            open.push(pool);
        }
        (nested, losses)
    }

    /// `inner` starts inside `outer`.
    fn clash(&self, outer: u32, inner: u32) -> Option<Loss> {
        let [around, inside] = [outer, inner].map(|pool| self.site_pool(pool));
        let spans = [outer, inner].map(|pool| self.entry(pool).span);
        let is_same = spans[0] == spans[1];
        if spans[0].contains(spans[1]) && !(is_same && around.is_listed() == inside.is_listed()) {
            return None;
        }
        // A customer list can have the same row twice.
        if is_same && around.is_listed() && around.template.pattern == inside.template.pattern {
            let are_equal = (around.rule.ttl, around.direction) == (inside.rule.ttl, inside.direction);
            let by_place = if around.rule.place <= inside.rule.place { inner } else { outer };
            let loser = if are_equal { outer.max(inner) } else { by_place };
            return Some(Loss { loser, winner: if loser == outer { inner } else { outer }, problem: None });
        }
        let [winner, loser] = self.by_rank([outer, inner]);
        let (span, theirs) = (self.site_pool(loser).span(), self.site_pool(winner));
        let place = &theirs.rule.place;
        let cause = match is_same {
            true => format!("{span} already has a pool, at {place}"),
            false => format!(
                "{span} overlaps only a part of the pool {}, at {place}; split one of the two",
                theirs.span()
            ),
        };
        Some(Loss { loser, winner, problem: Some(self.site_pool(loser).rule.place.error(cause)) })
    }
}
