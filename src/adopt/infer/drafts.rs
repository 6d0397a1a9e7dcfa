//! Joins runs into ranges, each with one template, TTL and direction.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use super::evidence::{Evidence, Fact, Fate};
use super::runs::{self, MAX_GAP, MIN_RUN, NEAR, Run};
use super::shape::{Alphabet, Shape};
use crate::config::schemes::Direction;
use crate::dns::Name;

/// The fewest names that justify a `[[pool]]` table. A pool that counts its names needs more, since `mail1` to `mail6`
/// are probably single hosts.
const MIN_NAMES: usize = 6;
const MIN_COUNTED_NAMES: usize = 8;

/// A pool's settings, apart from its addresses.
pub struct Rule<'a> {
    pub shape: Shape<'a>,
    pub ttl: u32,
    pub direction: Direction,
    pub classless: Option<Name>,
}

impl Rule<'_> {
    /// Whether the pool can include an address that is not one of its members, without changing any answer.
    pub fn is_harmless(&self, evidence: Evidence<'_>, address: u128) -> bool {
        let Some(host) = self.shape.name(address) else { return false };
        let has_pointer =
            || evidence.pointer(address, self.classless.as_ref(), &host, self.ttl) != Fate::Invented;
        match self.direction {
            Direction::Reverse => has_pointer(),
            Direction::Both => has_pointer() && evidence.address(address, &host, self.ttl) != Fate::Invented,
            // `Hidden` is not enough here: the record that hides this one may itself be moved into another forward
            // pool.
            Direction::Forward => evidence.address(address, &host, self.ttl) == Fate::Known,
        }
    }

    /// Whether the pool's range can include these addresses as exclusions. The parent of an excluded address's host
    /// name still exists as an empty non-terminal, so the old server must have that name too.
    fn can_span(&self, evidence: Evidence<'_>, mut gap: std::ops::Range<u128>) -> bool {
        let has_parent = |address| {
            self.shape
                .name(address)
                .is_some_and(|host| host.view().parent().is_some_and(|parent| evidence.knows(parent)))
        };
        self.direction == Direction::Reverse || !self.shape.varies_in_several_labels() || gap.all(has_parent)
    }

    /// As [`Self::can_span`], for a gap between two members. A range must not cross addresses that are outside the
    /// adopted zones.
    fn can_bridge(&self, evidence: Evidence<'_>, gap: std::ops::Range<u128>) -> bool {
        let is_ours = self.direction == Direction::Forward
            || self.classless.is_some()
            || gap
                .clone()
                .step_by(256)
                .chain(gap.clone().next_back())
                .all(|address| evidence.has_reverse_zone(address));
        is_ours && self.can_span(evidence, gap)
    }
}

/// A pool that has no exclusions yet.
pub struct Draft<'a> {
    pub rule: Rc<Rule<'a>>,
    /// The addresses that it is made for, in order. There is at least one.
    pub members: Vec<u128>,
}

impl Draft<'_> {
    pub fn first(&self) -> u128 {
        self.rule.shape.origin.unwrap_or(self.members[0])
    }

    pub fn last(&self) -> u128 {
        self.members[self.members.len() - 1]
    }

    fn is_worthwhile(&self) -> bool {
        self.members.len() >= if self.rule.shape.origin.is_some() { MIN_COUNTED_NAMES } else { MIN_NAMES }
    }
}

/// What tells two rules apart: the template, its origin and frame, the TTL, the direction and the RFC 2317 zone.
type RuleKey = (String, Option<u128>, u128, u32, &'static str, Option<Name>);

pub struct Drafter<'a, 'z> {
    alphabet: &'a Alphabet,
    evidence: Evidence<'z>,
    rules: Vec<Rc<Rule<'a>>>,
    numbers: HashMap<RuleKey, usize>,
}

impl<'a, 'z> Drafter<'a, 'z> {
    pub fn new(alphabet: &'a Alphabet, evidence: Evidence<'z>) -> Self {
        Self { alphabet, evidence, rules: Vec::new(), numbers: HashMap::new() }
    }

    /// The pools that make PTR records. Any two of them are either disjoint or nested.
    pub fn with_pointers(mut self) -> Vec<Draft<'a>> {
        let (facts, mut members) = (self.evidence.pointers(), Vec::new());
        for run in runs::find(self.alphabet, &facts) {
            let confirmed = self.confirmed(&run);
            let direction = |is_confirmed| if is_confirmed { Direction::Both } else { Direction::Reverse };
            let groups = self.group(&run, confirmed.into_iter().map(direction));
            members.extend(
                groups
                    .into_iter()
                    .flat_map(|(rule, own)| dense(&own).map(|address| (address, rule)).collect::<Vec<_>>()),
            );
        }
        members.sort_unstable();
        self.make_room_for_origins(self.join(&members))
    }

    /// The pools for the address records that `is_made` does not give already. These can overlap any others.
    pub fn forward_only(mut self, is_made: impl Fn(u128, &Name) -> bool) -> Vec<Draft<'a>> {
        let (facts, mut drafts) = (self.evidence.addresses(), Vec::new());
        for run in runs::find(self.alphabet, &facts).iter().filter(|run| !run.shape.is_fixed()) {
            for (rule, addresses) in self.group(run, std::iter::repeat(Direction::Forward)) {
                let is_new =
                    |address: &u128| run.shape.name(*address).is_some_and(|host| !is_made(*address, &host));
                let members: Vec<_> =
                    dense(&addresses).filter(is_new).map(|address| (address, rule)).collect();
                drafts.extend(self.join(&members));
            }
        }
        drafts
    }

    /// For each PTR record of a run, whether its pool should make the A or AAAA record too. If many PTR records lack a
    /// matching address record, all are false, since a separate pool for each direction is then shorter.
    fn confirmed(&self, run: &Run<'_, '_>) -> Vec<bool> {
        let is_confirmed = |fact: &&Fact| {
            let host = run.shape.name(fact.address).filter(|_| !run.shape.is_fixed());
            host.is_some_and(|host| self.evidence.address(fact.address, &host, fact.ttl) == Fate::Known)
        };
        let confirmed: Vec<_> = run.facts.iter().map(is_confirmed).collect();
        let lacking = confirmed.iter().filter(|is_confirmed| !**is_confirmed).count();
        let are_few =
            lacking < MIN_NAMES.max(confirmed.len() / 50) && confirmed.len() - lacking >= MIN_COUNTED_NAMES;
        if are_few || lacking == 0 { confirmed } else { vec![false; confirmed.len()] }
    }

    /// The run's addresses, by the number of their rule.
    fn group(
        &mut self,
        run: &Run<'a, '_>,
        directions: impl Iterator<Item = Direction>,
    ) -> BTreeMap<usize, Vec<u128>> {
        let (shape, template, mut groups) = (&run.shape, run.shape.template(), BTreeMap::<_, Vec<_>>::new());
        for (fact, direction) in run.facts.iter().zip(directions) {
            let (ttl, classless) = (fact.ttl, fact.classless.as_deref().copied());
            let key = (template.clone(), shape.origin, shape.frame(), ttl, direction.name(), classless);
            let number = *self.numbers.entry(key).or_insert_with(|| {
                self.rules.push(Rc::new(Rule { shape: shape.clone(), ttl, direction, classless }));
                self.rules.len() - 1
            });
            groups.entry(number).or_default().push(fact.address);
        }
        groups
    }

    /// Joins addresses into drafts. `members` are sorted addresses, each with the number of its rule. Extending a draft
    /// closes every draft that started after it, which keeps the drafts nested.
    fn join(&self, members: &[(u128, usize)]) -> Vec<Draft<'a>> {
        let mut drafts = Vec::<Draft<'a>>::new();
        // The drafts that can still grow, outermost first, and the place of each one's last member in `members`.
        let (mut open, mut depths) = (Vec::<(usize, usize)>::new(), HashMap::<usize, usize>::new());
        for (place, &(address, number)) in members.iter().enumerate() {
            let rule = &self.rules[number];
            let goes_on = |depth: &usize| {
                open.get(*depth).filter(|(draft, _)| Rc::ptr_eq(&drafts[*draft].rule, rule)).is_some_and(
                    |(draft, last)| {
                        let gap = drafts[*draft].last().saturating_add(1)..address;
                        let unused =
                            (gap.end.saturating_sub(gap.start)).saturating_sub((place - last - 1) as u128);
                        unused <= MAX_GAP && rule.can_bridge(self.evidence, gap)
                    },
                )
            };
            if let Some(depth) = depths.get(&number).copied().filter(goes_on) {
                open.truncate(depth + 1);
                open[depth].1 = place;
                drafts[open[depth].0].members.push(address);
            } else {
                depths.insert(number, open.len());
                open.push((drafts.len(), place));
                drafts.push(Draft { rule: rule.clone(), members: vec![address] });
            }
        }
        drafts.retain(|draft| self.is_valid(draft));
        drafts
    }

    fn is_valid(&self, draft: &Draft<'_>) -> bool {
        let Draft { rule, members } = draft;
        // An RFC 2317 pool cannot start in another /24.
        let stays_inside = || rule.classless.is_none() || draft.first() >> 8 == draft.last() >> 8;
        draft.is_worthwhile()
            && stays_inside()
            && rule.can_span(self.evidence, draft.first()..members[0])
            && runs::is_usable(&rule.shape, self.alphabet, draft.first(), draft.last())
    }

    /// A pool that counts from 1 starts one address before its first name, and that address may be the last of the
    /// previous pool. Pools must not partly overlap, so the previous pool is cut there.
    fn make_room_for_origins(&self, drafts: Vec<Draft<'a>>) -> Vec<Draft<'a>> {
        let early = drafts.iter().filter(|draft| draft.first() < draft.members[0]);
        let lead_ins: BTreeMap<_, _> = early.map(|draft| (draft.first(), draft.last())).collect();
        let mut parts = Vec::new();
        for mut draft in drafts {
            let (first, last) = (draft.first(), draft.last());
            let inside =
                lead_ins.range(first..=last).rev().filter(|(origin, end)| **origin > first && **end > last);
            for (origin, _) in inside {
                let tail = draft.members.split_off(draft.members.partition_point(|address| address < origin));
                parts.extend(
                    draft
                        .rule
                        .shape
                        .origin
                        .is_none()
                        .then(|| Draft { rule: draft.rule.clone(), members: tail }),
                );
            }
            parts.push(draft);
        }
        parts.retain(|draft| self.is_valid(draft));
        parts
    }
}

/// Leaves out the addresses that stand apart from the others, such as one gateway in each /24.
fn dense(addresses: &[u128]) -> impl Iterator<Item = u128> {
    addresses.chunk_by(|a, b| b - a <= NEAR).filter(|chain| chain.len() >= MIN_RUN).flatten().copied()
}
