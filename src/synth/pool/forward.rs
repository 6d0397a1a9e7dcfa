//! The AAAA and A side of pools.

use super::field::Spelling;
use super::member::Member;
use super::pattern::{self, Pattern, Reading};
use super::ranges::Family;
use super::starts::Starts;
use super::template::Piece;
use super::tree::Tree;
use crate::dns::{NameRef, Rtype};
use crate::synth::scheme::{Rule, Synthesised};

const ILNP_PREFERENCE: u8 = 10;

/// The host names of every pool.
#[derive(Default)]
pub struct Forward {
    tree: Tree,
    starts: Starts,
    /// Most questions are for reverse names, which then need no look at the tree.
    has_names_in_arpa: bool,
}

impl Forward {
    pub fn new(mut tree: Tree, members: &[Member]) -> Self {
        let served = |piece: &Piece| members[piece.pool as usize].makes_addresses();
        tree.index(served);
        let arpa = NameRef::IP6_ARPA.parent().unwrap_or(NameRef::ROOT);
        let is_in_arpa = |member: &Member| {
            let (domain, _) = member.template.domain();
            domain.view().is_within(arpa) || domain.view() == NameRef::ROOT
        };
        Self { starts: Starts::new(&tree, served), tree, has_names_in_arpa: members.iter().any(is_in_arpa) }
    }

    fn is_out_of_reach(&self, name: NameRef<'_>) -> bool {
        name.wire().ends_with(b"\x04arpa\0") && !self.has_names_in_arpa
    }

    pub fn shared_start(&self, name: NameRef<'_>) -> usize {
        if self.is_out_of_reach(name) { 0 } else { self.starts.shared(&self.tree, name) }
    }

    pub fn find<'m>(
        &self,
        members: &'m [Member],
        name: NameRef<'_>,
        found: &mut Synthesised<'_>,
    ) -> Option<&'m Rule> {
        if self.is_out_of_reach(name) {
            return None;
        }
        let mut buffer = [0; _];
        let flat = pattern::flatten(name, &mut buffer);
        let (mut named, mut above) = (None::<(&Member, u128)>, None);
        self.tree.search(flat, &mut |pool: u32, pattern: &Pattern, piece: &Piece| {
            let member = &members[pool as usize];
            match member
                .makes_addresses()
                .then(|| pattern.read(flat, piece.block, piece.origin, Spelling::Exact))
                .flatten()
            {
                Some(Reading::Address(address)) if !member.holes.contains(address) => {
                    // A pool that keeps old names alive can repeat a name. The one in the PTR record counts.
                    if named.is_none() || member.makes_pointers() {
                        named = Some((member, address));
                    }
                    member.makes_pointers()
                }
                Some(Reading::Partial) => {
                    above = Some(member);
                    true
                }
                _ => false,
            }
        });
        let Some((member, address)) = named else { return above.map(|member| &member.rule) };
        let (octets, ttl) = (address.to_be_bytes(), member.rule.ttl);
        match member.template.family() {
            Family::V4 => found.records.push(Rtype::A, ttl, &[&octets[12..]]),
            Family::V6 => found.records.push(Rtype::AAAA, ttl, &[&octets]),
        }
        if member.table.as_ref().is_some_and(|table| table.ilnp) {
            for (rtype, half) in [(Rtype::L64, &octets[..8]), (Rtype::NID, &octets[8..])] {
                let mut data = [0, ILNP_PREFERENCE, 0, 0, 0, 0, 0, 0, 0, 0];
                data[2..].copy_from_slice(half);
                found.records.push(rtype, ttl, &[&data]);
            }
        }
        Some(&member.rule)
    }
}
