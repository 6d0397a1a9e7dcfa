//! The AAAA and A side of pools.

use std::sync::Arc;

use super::address_index::AddressIndex;
use super::field::Spelling;
use super::label_prefixes::LabelPrefixes;
use super::pattern::{self, Pattern, Reading};
use super::ranges::Family;
use super::site_pool::SitePool;
use super::template::Piece;
use super::tree::Tree;
use crate::dns::{NameRef, Rtype};
use crate::synth::scheme::{Rule, Synthesised};

const ILNP_PREFERENCE: u8 = 10;

/// The host names of one group of pools.
#[derive(Default)]
pub struct Forward {
    pub tree: Tree,
    prefixes: LabelPrefixes,
    /// Most questions are for reverse names, which then need no look at the tree.
    has_names_in_arpa: bool,
}

/// What the pools make of one name.
#[derive(Default)]
struct Match<'m> {
    named: Option<(&'m SitePool, u128)>,
    /// A pool that has names below it.
    above: Option<&'m SitePool>,
}

impl Forward {
    /// `tree` has the pieces of the pools in the second part of `address_index`.
    pub fn new(mut tree: Tree, address_index: &AddressIndex, has_names_in_arpa: bool) -> Self {
        let served = |piece: &Piece| address_index.entry(piece.pool).makes_addresses();
        tree.index(served);
        Self { prefixes: LabelPrefixes::new(&tree, served), tree, has_names_in_arpa }
    }

    fn can_have(&self, name: NameRef<'_>) -> bool {
        !self.tree.nodes.is_empty() && (self.has_names_in_arpa || !name.wire().ends_with(b"\x04arpa\0"))
    }

    pub fn shared_prefix_len(&self, name: NameRef<'_>) -> usize {
        if self.can_have(name) { self.prefixes.shared(&self.tree, name) } else { 0 }
    }

    fn search<'m>(&self, address_index: &'m AddressIndex, name: NameRef<'_>, best: &mut Match<'m>) {
        let mut buffer = [0; _];
        let flat = pattern::flatten(name, &mut buffer);
        self.tree.search(flat, &mut |pool: u32, pattern: &Pattern, piece: &Piece| {
            let site_pool = address_index.site_pool(pool);
            match site_pool
                .makes_addresses()
                .then(|| pattern.read(flat, piece.block, piece.origin, Spelling::Exact))
                .flatten()
            {
                Some(Reading::Address(address)) if !address_index.holes(pool).contains(address) => {
                    // A forward-only pool that keeps old names alive can make the same name. The
                    // pool that gives the PTR record wins.
                    if best.named.is_none() || site_pool.makes_pointers() {
                        best.named = Some((site_pool, address));
                    }
                    site_pool.makes_pointers()
                }
                Some(Reading::Partial) => {
                    best.above = Some(site_pool);
                    true
                }
                _ => false,
            }
        });
    }
}

/// If a pool has `name` or names below it: adds its records to `found` and returns the pool's rule.
pub fn find<'m>(
    groups: &[Arc<Forward>],
    address_index: &'m AddressIndex,
    name: NameRef<'_>,
    found: &mut Synthesised<'_>,
) -> Option<&'m Rule> {
    let mut best = Match::default();
    for group in groups.iter().filter(|group| group.can_have(name)) {
        group.search(address_index, name, &mut best);
    }
    let Some((site_pool, address)) = best.named else { return best.above.map(|site_pool| &site_pool.rule) };
    let (octets, ttl) = (address.to_be_bytes(), site_pool.rule.ttl);
    match site_pool.template.family() {
        Family::V4 => found.records.push(Rtype::A, ttl, &[&octets[12..]]),
        Family::V6 => found.records.push(Rtype::AAAA, ttl, &[&octets]),
    }
    if site_pool.table.as_ref().is_some_and(|table| table.ilnp) {
        for (rtype, half) in [(Rtype::L64, &octets[..8]), (Rtype::NID, &octets[8..])] {
            let mut data = [0, ILNP_PREFERENCE, 0, 0, 0, 0, 0, 0, 0, 0];
            data[2..].copy_from_slice(half);
            found.records.push(rtype, ttl, &[&data]);
        }
    }
    Some(&site_pool.rule)
}
