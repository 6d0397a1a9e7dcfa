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
        let (mut digits, mut free_bits) = (0u128, self.free_bits);
        for label in name.labels_below(self.anchor.view()) {
            (digits, free_bits) = match (self.family, label) {
                (Family::V6, [digit]) => {
                    (digits << 4 | u128::from(hex_digit(*digit)?), free_bits.checked_sub(4)?)
                }
                (Family::V6, _) => return None,
                (Family::V4, _) => {
                    (digits << 8 | u128::from(decimal_octet(label)?), free_bits.checked_sub(8)?)
                }
            };
        }
        let address = self.lead | digits.checked_shl(free_bits.into())?;
        // RFC 8020: a partial name exists when any address below it has a name.
        let member = self.members.overlapping(Range::around(address, free_bits))?;
        if free_bits == 0 {
            found.records.push(Rtype::PTR, member.rule.ttl, &[member.template.name(address)?.wire()]);
        }
        Some(&member.rule)
    }
}
