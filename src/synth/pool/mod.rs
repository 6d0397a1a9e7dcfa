//! Pools: the host name spells the address, so each can be computed from the other.
//!
//! The design is Kazunori Fujiwara's, from v6rev.

mod address_index;
mod collision;
mod error;
mod explain;
mod field;
mod forward;
mod group;
mod label_prefixes;
mod pattern;
mod placeholder;
mod public;
mod ranges;
mod reverse;
mod site_pool;
mod sort;
mod template;
mod tree;

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;

use self::address_index::AddressIndex;
pub use self::address_index::Entry;
use self::collision::checked_template;
pub use self::error::PoolError;
pub use self::field::Text;
use self::forward::Forward;
pub use self::group::{Clash, LongListPools};
use self::group::{PoolGroup, Unresolved};
pub use self::placeholder::Placeholder;
pub use self::public::Pool;
pub use self::ranges::{Family, low_bits};
use self::reverse::Reverse;
pub use self::site_pool::SitePool;
use super::scheme::{Rule, Synthesised};
use super::served::Served;
use crate::config::schemes::PoolConfig;
use crate::dns::{Name, NameMap, NameRef, Span};
use crate::files::Problems;

/// The domain that holds all of a template's names, unless they have no forward records.
pub fn forward_domain(text: &str, span: Span) -> Result<Option<Name>, PoolError> {
    checked_template(text, span).map(|template| template.has_inverse().then(|| template.domain().0))
}

/// Every pool of a site, from tables and from customer lists.
#[derive(Default)]
pub struct Pools {
    address_index: AddressIndex,
    /// One for each part of the address index.
    forward: [Arc<Forward>; 2],
    reverse: NameMap<Reverse>,
    /// For each pool: names that its records are at or below, with their TTL.
    pub(super) reach: HashSet<(Name, u32)>,
    /// Whether a template has a `*`.
    pub(super) has_stars: bool,
}

impl Pools {
    /// Combines the pools of `tables`, `rows` and `long_lists`, and leaves out rows that clash with an earlier pool.
    /// Faults of a `[[pool]]` table go to `problems`. If the search for clashes takes too long, the error names the row
    /// reached.
    pub fn new(
        tables: &[PoolConfig],
        mut rows: Vec<Entry>,
        long_lists: &LongListPools,
        served: &Served,
        problems: &mut Problems,
    ) -> Result<(Self, Vec<Clash>), Clash> {
        for config in tables {
            let Some(site_pool) = problems.keep(SitePool::configured(config)) else { continue };
            problems.extend(site_pool.check_served(served));
            rows.push(Entry::new(site_pool.into(), None));
        }
        rows.extend_from_slice(&long_lists.clashing);
        let (mut base, none) = (&long_lists.group, PoolGroup::default());
        let resolved = loop {
            match base.resolve_beside(rows.clone(), served) {
                Ok(resolved) => break resolved,
                Err(Unresolved::BaseLoses) => {
                    rows.extend_from_slice(&base.entries);
                    base = &none;
                }
                Err(Unresolved::TooCostly(clash)) => return Err(clash),
            }
        };
        let (address_index, group) = (resolved.address_index, resolved.group);
        let mut clashes = Clash::all_of(resolved.losers);
        let of_tables = clashes.partition_point(|clash| clash.list.is_none());
        problems.extend(clashes.drain(..of_tables).map(|clash| clash.problem));
        let mut reverse = NameMap::default();
        for side in Reverse::all(&address_index, served, problems) {
            let anchor = side.anchor;
            reverse.insert(anchor.view(), side);
        }
        let pools = Self {
            address_index,
            forward: [base.forward.clone(), group.forward],
            reverse,
            reach: &base.extent.reach | &group.extent.reach,
            has_stars: base.extent.has_stars || group.extent.has_stars,
        };
        Ok((pools, clashes))
    }

    /// Every pool, sorted by first address with the larger pool first.
    pub fn all(&self) -> impl DoubleEndedIterator<Item = &SitePool> + ExactSizeIterator {
        self.address_index.iter().map(|(_, site_pool)| site_pool)
    }

    /// In order, each run of addresses that gets PTR records from one pool.
    pub fn with_pointers(&self) -> Vec<(Span, &SitePool)> {
        let mut runs = Vec::new();
        for (pool, Entry { site_pool, .. }) in self.address_index.with_pointers() {
            let family = site_pool.template.family();
            let spans = self
                .address_index
                .ranges(pool)
                .filter_map(|range| Span::new(family.address(range.first), family.address(range.last)));
            runs.extend(spans.map(|span| (span, &**site_pool)));
        }
        runs.sort_by_key(|(span, _)| *span);
        runs
    }

    /// A few of the addresses in `span` that `site_pool` gives names to, each with its host name.
    pub fn samples<'p>(
        &'p self,
        site_pool: &'p SitePool,
        span: Span,
    ) -> impl Iterator<Item = (IpAddr, Name)> + 'p {
        let family = Family::of(span.first());
        let ranges = self
            .address_index
            .number_of(site_pool)
            .into_iter()
            .flat_map(|pool| self.address_index.ranges(pool));
        let ranges = ranges.filter_map(move |range| range.shared_with(span.into()));
        let numbers =
            ranges.take(4).flat_map(|range| [range.last.min(range.first.saturating_add(1)), range.last]);
        numbers.filter_map(move |number| Some((family.address(number), site_pool.template.name(number)?)))
    }

    /// The pool that gives this reverse name, or a name below it, its PTR record.
    pub fn behind(&self, name: NameRef<'_>) -> Option<&SitePool> {
        self.reverse
            .enclosing(name.parent()?)
            .find_map(|reverse| reverse.first_below(&self.address_index, name))
    }

    /// Whether every address at or below this reverse name gets a PTR record from a pool.
    pub fn cover(&self, name: NameRef<'_>) -> bool {
        self.reverse.enclosing(name).any(|reverse| reverse.covers(name))
    }

    /// The tops of the reverse trees, each with a rule that makes it exist.
    pub(super) fn anchors(&self) -> impl Iterator<Item = (NameRef<'_>, Arc<Rule>)> {
        let rule = |reverse: &Reverse| Arc::new(self.address_index.site_pool(reverse.first).rule.clone());
        self.reverse.values().map(move |reverse| (reverse.anchor.view(), rule(reverse)))
    }

    /// If a pool makes `name` exist: adds its records to `found` and returns the pool's rule.
    pub(super) fn find(&self, name: NameRef<'_>, found: &mut Synthesised<'_>) -> Option<&Rule> {
        let mut sides = self.reverse.enclosing(name.parent()?);
        let pointer = sides.find_map(|reverse| reverse.find(&self.address_index, name, found));
        let address = forward::find(&self.forward, &self.address_index, name, found);
        pointer.or(address)
    }

    /// As [`super::Synth::shared_start`].
    pub(super) fn shared_prefix_len(&self, name: NameRef<'_>) -> usize {
        let Some((label, parent)) = name.split() else { return 0 };
        let pointers = self.reverse.enclosing(parent).map(|reverse| reverse.shared_prefix_len(parent, label));
        pointers.chain(self.forward.iter().map(|group| group.shared_prefix_len(name))).fold(0, usize::max)
    }
}

#[cfg(test)]
mod tests;
