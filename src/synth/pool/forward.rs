//! The AAAA and A side of pools.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::Member;
use super::ranges::{Family, RangeMap};
use super::template::{Label, Pattern};
use crate::dns::{Name, NameRef, Rtype, Time};
use crate::synth::{Rule, Scheme, Synthesised};

const ILNP_PREFERENCE: u8 = 10;

/// Pools that spell their addresses alike, so that one reading of a label serves them all.
pub struct Group {
    pub pattern: Pattern,
    pub members: RangeMap<Arc<Member>>,
}

impl Group {
    /// The groups of `members`, in the order of their patterns.
    pub fn all(members: &[Arc<Member>]) -> Vec<Self> {
        let mut ranges = BTreeMap::<_, Vec<_>>::new();
        for member in members {
            ranges.entry(&member.template.pattern).or_default().extend(member.entries());
        }
        let group = |(pattern, entries): (&Pattern, _)| Self {
            pattern: pattern.clone(),
            members: RangeMap::new(entries),
        };
        ranges.into_iter().map(group).collect()
    }

    pub fn find(&self, label: &[u8]) -> Option<(u128, &Member)> {
        let address = self.pattern.address(label)?;
        Some((address, self.members.get(address)?))
    }
}

/// The pools of one domain.
pub struct Forward {
    domain: Name,
    rule: Arc<Rule>,
    /// The lengths of text before and after the placeholder that occur.
    shapes: Vec<(usize, usize)>,
    /// Groups by that text, so that thousands of pools cost no more than a few.
    groups: HashMap<Label, Vec<Group>>,
}

fn affixes(before: &[u8], after: &[u8]) -> Label {
    let mut key = Label::from_slice(before);
    key.extend_from_slice(after);
    key
}

impl Forward {
    pub fn new(domain: Name, rule: Arc<Rule>, all: Vec<Group>) -> Self {
        let (mut shapes, mut groups) = (Vec::new(), HashMap::<_, Vec<_>>::default());
        for group in all {
            shapes.push((group.pattern.before.len(), group.pattern.after.len()));
            groups.entry(affixes(&group.pattern.before, &group.pattern.after)).or_default().push(group);
        }
        shapes.sort_unstable();
        shapes.dedup();
        Self { domain, rule, shapes, groups }
    }
}

impl Scheme for Forward {
    fn anchor(&self) -> NameRef<'_> {
        self.domain.view()
    }

    fn rule(&self) -> &Arc<Rule> {
        &self.rule
    }

    fn find(&self, name: NameRef<'_>, _: Time, found: &mut Synthesised<'_>) -> Option<&Rule> {
        let (label, _) = name.split().filter(|(_, parent)| *parent == self.domain.view())?;
        let fitting = self.shapes.iter().filter(|(before, after)| before + after <= label.len());
        let (address, member) = fitting
            .filter_map(|(before, after)| {
                self.groups.get(&affixes(&label[..*before], &label[label.len() - after..]))
            })
            .flatten()
            .find_map(|group| group.find(label))?;
        let (octets, ttl) = (address.to_be_bytes(), member.rule.ttl);
        match member.template.pattern.family {
            Family::V4 => found.records.push(Rtype::A, ttl, &[&octets[12..]]),
            Family::V6 => found.records.push(Rtype::AAAA, ttl, &[&octets]),
        }
        if member.ilnp {
            for (rtype, half) in [(Rtype::L64, &octets[..8]), (Rtype::NID, &octets[8..])] {
                let mut data = [0, ILNP_PREFERENCE, 0, 0, 0, 0, 0, 0, 0, 0];
                data[2..].copy_from_slice(half);
                found.records.push(rtype, ttl, &[&data]);
            }
        }
        Some(&member.rule)
    }
}
