//! The pools of all lists, together with those of the configuration.

use std::sync::Arc;

use super::list::List;
use crate::config::schemes::PoolConfig;
use crate::files::Problems;
use crate::synth::Served;
use crate::synth::pool::{Clash, Entry, LongListPools, Pools};

/// A list with at least this many pools is "long": its pools are not indexed again when only a short list changes.
const LONG: usize = if cfg!(test) { 4 } else { 5000 };

#[derive(Clone, Default)]
pub struct AllPools {
    pub pools: Arc<Pools>,
    /// The rows that are left out.
    pub clashes: Arc<[Clash]>,
    /// The lists that have pools, each with its index in the configuration.
    lists: Vec<(u16, Arc<List>)>,
    long_lists: Arc<LongListPools>,
}

impl AllPools {
    /// `old` must be for the same zones. Its flag says whether its `[[pool]]` tables were the same as `tables`.
    pub fn new(
        tables: &[PoolConfig],
        lists: &[Arc<List>],
        old: Option<(&Self, bool)>,
        served: &Served,
        problems: &mut Problems,
    ) -> Result<Self, Clash> {
        let lists: Vec<_> =
            (0..).zip(lists.iter().cloned()).filter(|(_, list)| !list.pools.is_empty()).collect();
        let is_long = |list: &List| list.pools.len() >= LONG;
        let are_same = |old: &Self, long: bool| {
            let [was, is] = [&old.lists, &lists].map(|lists| {
                lists
                    .iter()
                    .filter(move |(_, list)| is_long(list) == long)
                    .map(|(index, list)| (index, Arc::as_ptr(list)))
            });
            was.eq(is)
        };
        let entries = |long: bool| {
            let chosen = lists.iter().filter(|(_, list)| is_long(list) == long);
            let rows =
                chosen.flat_map(|(index, list)| list.pools.iter().map(move |site_pool| (*index, site_pool)));
            let rows = rows.filter(|(_, site_pool)| site_pool.is_served(served));
            rows.map(|(index, site_pool)| Entry::new(site_pool.clone(), Some(index))).collect()
        };
        let long_lists = match old.filter(|(old, _)| are_same(old, true)) {
            Some((old, true)) if are_same(old, false) => return Ok(old.clone()),
            Some((old, _)) => old.long_lists.clone(),
            None => LongListPools::new(entries(true), served)?.into(),
        };
        let (pools, clashes) = Pools::new(tables, entries(false), &long_lists, served, problems)?;
        Ok(Self { pools: pools.into(), clashes: clashes.into(), lists, long_lists })
    }
}
