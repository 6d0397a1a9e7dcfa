//! Turns drafts into pools that a site accepts, and that give no answer which the old server did not.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::drafts::{Draft, Drafter};
use super::evidence::{Evidence, is_record};
use super::shape::Alphabet;
use crate::adopt::old::OldZones;
use crate::config::Located;
use crate::config::classless::Classless;
use crate::config::schemes::{Direction, PoolConfig};
use crate::dns::{Name, NameRef, Rrset, Span, Time, layout};
use crate::files::{Place, Problems};
use crate::synth::pool::{Family, LongListPools, Pools};
use crate::synth::{Served, Synth};

/// Limits the retries. Dropping a pool gives its addresses to the enclosing pool, which may then clash too.
const MAX_ROUNDS: usize = 32;

/// A `[[pool]]` table.
#[derive(Clone, Debug)]
pub struct Pool {
    pub span: Span,
    pub template: String,
    pub ttl: u32,
    pub direction: Direction,
    pub classless: Option<Name>,
    pub exclude: Vec<Span>,
    /// How many addresses it was made for.
    pub names: usize,
}

impl Pool {
    /// The pool's number is used as the file name of each place, so that an error shows which pool caused it.
    fn config(&self, number: usize) -> PoolConfig {
        fn at<T>(value: T, number: usize) -> Located<T> {
            Located { value, place: Place::file(number.to_string()) }
        }
        PoolConfig {
            span: at(self.span, number),
            template: at(self.template.clone(), number),
            ttl: self.ttl,
            exclude: self.exclude.iter().map(|hole| at(*hole, number)).collect(),
            direction: self.direction,
            classless: self.classless.map(|zone| at(zone, number)),
            ilnp: false,
        }
    }
}

#[derive(Default)]
pub struct Inferred {
    /// Sorted by first address, with the larger pool first.
    pub pools: Vec<Pool>,
    synth: Synth,
}

impl Inferred {
    pub fn from(zones: &OldZones) -> Self {
        let alphabets = [Family::V4, Family::V6].map(Alphabet::new);
        let mut drafts = Vec::new();
        for alphabet in &alphabets {
            let evidence = Evidence { zones, family: alphabet.family };
            drafts.extend(
                Drafter::new(alphabet, evidence).with_pointers().into_iter().map(|draft| (evidence, draft)),
            );
        }
        let with_pointers = Self::without_clashes(zones, &mut drafts);
        for alphabet in &alphabets {
            let evidence = Evidence { zones, family: alphabet.family };
            let is_made = |address, host: &Name| {
                let made = with_pointers.synth.find(host.view(), Time::EPOCH);
                made.records.rrsets().get(layout::address_type(alphabet.family.address(address))).is_some()
            };
            drafts.extend(
                Drafter::new(alphabet, evidence)
                    .forward_only(is_made)
                    .into_iter()
                    .map(|draft| (evidence, draft)),
            );
        }
        Self::without_clashes(zones, &mut drafts)
    }

    /// Whether a pool gives this very RRset.
    pub fn makes(&self, owner: NameRef<'_>, rrset: Rrset<'_>) -> bool {
        let found = self.synth.find(owner, Time::EPOCH);
        let made = found.records.rrsets().get(rrset.rtype);
        made.is_some_and(|made| is_record(rrset, made.rtype, made.first(), made.ttl))
    }

    /// Drops the drafts that a site would refuse, as when two would give one name to two addresses.
    fn without_clashes(zones: &OldZones, drafts: &mut Vec<(Evidence<'_>, Draft<'_>)>) -> Self {
        let served = Served::new(zones.all().iter().map(|zone| zone.store.apex()), Classless::default());
        drafts
            .sort_by_key(|(evidence, draft)| (evidence.family.address(draft.first()), Reverse(draft.last())));
        for _ in 0..MAX_ROUNDS {
            let pools = with_exclusions(drafts);
            let tables: Vec<_> = pools.iter().enumerate().map(|(number, pool)| pool.config(number)).collect();
            let mut problems = Problems::default();
            let loaded = Pools::new(&tables, Vec::new(), &LongListPools::default(), &served, &mut problems);
            match loaded {
                Ok((loaded, _)) if problems.errors() == 0 => {
                    return Self { pools, synth: Synth::of_pools(Arc::new(loaded)) };
                }
                Ok(_) => {}
                Err(too_costly) => problems.push(too_costly.problem),
            }
            let errors = problems.iter().filter(|problem| problem.is_error);
            let refused: HashSet<usize> =
                errors.filter_map(|error| error.place.as_ref()?.file.to_str()?.parse().ok()).collect();
            let mut numbers = 0..;
            drafts.retain(|_| numbers.next().is_some_and(|number| !refused.contains(&number)));
        }
        drafts.clear();
        Self::default()
    }
}

/// One pool for each draft. The drafts must be sorted by first address, with the larger first.
fn with_exclusions(drafts: &[(Evidence<'_>, Draft<'_>)]) -> Vec<Pool> {
    let makes_pointers = |draft: &Draft<'_>| draft.rule.direction != Direction::Forward;
    let pool = |(index, (evidence, draft)): (usize, &(Evidence<'_>, Draft<'_>))| {
        let later = drafts[index + 1..]
            .iter()
            .take_while(|(own, other)| own.family == evidence.family && other.first() <= draft.last());
        let nested = later.filter(|(_, other)| {
            makes_pointers(draft) && makes_pointers(other) && other.last() <= draft.last()
        });
        let span = |range: RangeInclusive<u128>| {
            let [first, last] = [range.start(), range.end()].map(|number| evidence.family.address(*number));
            Span::new(first, last).unwrap_or(first.into())
        };
        let exclude = exclusions(*evidence, draft, nested.map(|(_, other)| other.first()..=other.last()));
        Pool {
            span: span(draft.first()..=draft.last()),
            template: draft.rule.shape.template(),
            ttl: draft.rule.ttl,
            direction: draft.rule.direction,
            classless: draft.rule.classless,
            exclude: exclude.into_iter().map(span).collect(),
            names: draft.members.len(),
        }
    };
    drafts.iter().enumerate().map(pool).collect()
}

/// The ranges to exclude. Each gap between the draft's members and nested pools gets at most one: from the first to the
/// last address for which the pool would change an answer.
fn exclusions(
    evidence: Evidence<'_>,
    draft: &Draft<'_>,
    nested: impl Iterator<Item = RangeInclusive<u128>>,
) -> Vec<RangeInclusive<u128>> {
    let mut taken: Vec<_> = draft.members.iter().map(|address| *address..=*address).chain(nested).collect();
    taken.sort_by_key(|range| *range.start());
    let (mut next, mut exclude) = (draft.first(), Vec::new());
    let does_harm = |address: &u128| !draft.rule.is_harmless(evidence, *address);
    for range in taken {
        let mut gap = next..*range.start();
        if let Some(first) = gap.find(does_harm) {
            exclude.push(first..=gap.rfind(does_harm).unwrap_or(first));
        }
        next = next.max(range.end().saturating_add(1));
    }
    exclude
}
