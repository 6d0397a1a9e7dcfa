//! The PTR side of pools.

use std::sync::Arc;

use super::Member;
use super::ranges::{Family, Range, RangeMap};
use crate::dns::text::{decimal_octet, hex_digit};
use crate::dns::{Name, NameRef, Rtype, Time};
use crate::synth::{Rule, Scheme, Synthesised};

/// The pools under ip6.arpa, under in-addr.arpa, or in one RFC 2317 zone.
pub struct Reverse {
    pub anchor: Name,
    pub rule: Arc<Rule>,
    pub family: Family,
    /// The leading bits that the anchor stands for, and how many bits follow them.
    pub lead: u128,
    pub free_bits: u8,
    pub members: RangeMap<Arc<Member>>,
}

impl Scheme for Reverse {
    fn anchor(&self) -> NameRef<'_> {
        self.anchor.view()
    }

    fn rule(&self) -> &Arc<Rule> {
        &self.rule
    }

    fn find(&self, name: NameRef<'_>, _: Time, found: &mut Synthesised<'_>) -> Option<&Rule> {
        let (digits, bits) = match self.family {
            Family::V6 => nibbles(name, self.anchor.view())?,
            Family::V4 => octets(name, self.anchor.view())?,
        };
        let free_bits = self.free_bits.checked_sub(bits)?;
        let address = self.lead | digits.checked_shl(free_bits.into())?;
        // RFC 8020: a partial name exists when any address below it has a name.
        let member = self.members.overlapping(Range::around(address, free_bits))?;
        if free_bits == 0 {
            found.records.push(Rtype::PTR, member.rule.ttl, &[member.template.name(address)?.wire()]);
        }
        Some(&member.rule)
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
