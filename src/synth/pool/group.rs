//! Leaves out the pools that clash, and indexes the names of the rest.
//!
//! This is most of the work of a load. So the pools of long customer lists are processed apart from the others, and the
//! result is reused for as long as those lists stay the same.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::address_index::{AddressIndex, Entry, Loss};
use super::collision::{self, Finding};
use super::forward::Forward;
use super::pattern::Token;
use super::site_pool::SitePool;
use super::template::Piece;
use super::tree::Tree;
use crate::dns::reverse::name_of;
use crate::dns::{Name, NameRef};
use crate::files::Problem;
use crate::files::parallel::join;
use crate::synth::served::Served;

/// Leaving out a pool gives its addresses back to the enclosing pool, whose names for them can
/// clash in turn. This limits the rounds.
const MAX_ROUNDS: usize = 16;
/// A pool that loses to a pool that is itself left out is checked again. That happens up to `MAX_RETRIES` times, and
/// only while there are at most `FEW_LOSSES` losses.
const MAX_RETRIES: usize = 6;
const FEW_LOSSES: usize = 1000;

/// Why a pool is left out, and the index of the customer list that it is a row of.
#[derive(Clone)]
pub struct Clash {
    pub list: Option<u16>,
    pub problem: Problem,
}

impl Clash {
    /// The clashes in list and line order. A duplicate row is reported only if the row that it duplicates has a
    /// problem, and then with the same cause.
    pub(super) fn all_of(mut losers: Vec<(Entry, Option<Problem>)>) -> Vec<Self> {
        losers.sort_by_key(|(entry, _)| entry.rank());
        let key = |entry: &Entry| (entry.site_pool.span(), entry.site_pool.template.pattern.clone());
        let known: BTreeMap<_, _> =
            losers.iter().filter_map(|(entry, problem)| Some((key(entry), problem.as_ref()?))).collect();
        let clashes = losers.iter().filter_map(|(entry, problem)| {
            let cause = &problem.as_ref().or_else(|| known.get(&key(entry)).copied())?.cause;
            Some(Self { list: entry.list, problem: entry.site_pool.rule.place.error(cause) })
        });
        clashes.collect()
    }
}

/// Pools of which no two clash.
#[derive(Default)]
pub(super) struct PoolGroup {
    pub entries: Arc<[Entry]>,
    pub forward: Arc<Forward>,
    pub extent: Extent,
}

/// Where some pools have their names.
#[derive(Default)]
pub(super) struct Extent {
    /// For each pool: names that its records are at or below, with their TTL.
    pub reach: HashSet<(Name, u32)>,
    /// Whether a template has a `*`.
    pub has_stars: bool,
    has_names_in_arpa: bool,
}

pub(super) struct Resolved {
    /// An index of the pools of the base and of `group` together.
    pub address_index: AddressIndex,
    pub group: PoolGroup,
    pub losers: Vec<(Entry, Option<Problem>)>,
}

pub(super) enum Unresolved {
    /// A pool of the base would have to be left out.
    BaseLoses,
    TooCostly(Clash),
}

/// The pools of the long customer lists.
#[derive(Default)]
pub struct LongListPools {
    pub(super) group: PoolGroup,
    /// The pools that clash with another. They are checked again together with all other pools,
    /// since a nested pool can remove a clash.
    pub(super) clashing: Vec<Entry>,
}

impl LongListPools {
    pub fn new(rows: Vec<Entry>, served: &Served) -> Result<Self, Clash> {
        match PoolGroup::default().resolve_beside(rows, served) {
            Ok(Resolved { group, losers, .. }) => {
                Ok(Self { group, clashing: losers.into_iter().map(|(entry, _)| entry).collect() })
            }
            Err(Unresolved::TooCostly(clash)) => Err(clash),
            Err(Unresolved::BaseLoses) => unreachable!("an empty base has no pool to lose"),
        }
    }
}

impl PoolGroup {
    /// Builds a second group from `entries`, leaving out the pools that clash with each other or with `self`, the base.
    pub fn resolve_beside(&self, mut entries: Vec<Entry>, served: &Served) -> Result<Resolved, Unresolved> {
        entries.sort_by(Entry::cmp_position);
        let (mut entries, first) = (Arc::<[Entry]>::from(entries), self.entries.len() as u32);
        let (mut losers, mut rounds, mut retries) = (Vec::new(), 0, 0);
        loop {
            let (address_index, mut losses) = AddressIndex::new([self.entries.clone(), entries.clone()]);
            if losses.is_empty() {
                let pieces = pieces_of(&entries, first);
                let (tree, extent) =
                    join(entries.len(), || Tree::new(pieces), || Extent::of(&entries, served));
                let too_costly = |finding: &Finding<'_>| {
                    let list = address_index.entry(finding.pools(&address_index)[1]).list;
                    Unresolved::TooCostly(Clash { list, problem: report(&address_index, finding) })
                };
                let findings = collision::between(&tree, &self.forward.tree, &address_index)
                    .map_err(|last| too_costly(&last))?;
                rounds += 1;
                match findings.first() {
                    None => {
                        let forward = Forward::new(tree, &address_index, extent.has_names_in_arpa).into();
                        return Ok(Resolved {
                            group: Self { entries, forward, extent },
                            address_index,
                            losers,
                        });
                    }
                    Some(finding) if rounds == MAX_ROUNDS => return Err(too_costly(finding)),
                    Some(_) => {
                        losses.extend(findings.iter().map(|finding| {
                            let [winner, loser] = finding.pools(&address_index);
                            Loss { loser, winner, problem: Some(report(&address_index, finding)) }
                        }));
                    }
                }
            }
            if retries < MAX_RETRIES && losses.len() <= FEW_LOSSES {
                let lost: HashSet<_> =
                    losses.iter().filter(|loss| loss.problem.is_some()).map(|loss| loss.loser).collect();
                let count = losses.len();
                losses.retain(|loss| loss.problem.is_none() || !lost.contains(&loss.winner));
                retries += usize::from(losses.len() < count);
            }
            if losses.iter().any(|loss| loss.loser < first) {
                return Err(Unresolved::BaseLoses);
            }
            entries = without(&entries, first, losses, &mut losers);
        }
    }
}

impl Extent {
    fn of(entries: &[Entry], served: &Served) -> Self {
        let arpa = NameRef::IP6_ARPA.parent().unwrap_or(NameRef::ROOT);
        let mut extent = Self::default();
        for Entry { site_pool, .. } in entries {
            let (domain, _) = site_pool.domain();
            extent.has_stars |= site_pool.template.pattern.tokens().contains(&Token::Text(b'*'));
            extent.has_names_in_arpa |= domain.view().is_within(arpa) || domain.view() == NameRef::ROOT;
            if site_pool.makes_addresses() {
                extent.add(domain.view(), site_pool, served);
            }
            if site_pool.makes_pointers() {
                let span = site_pool.span();
                let reverse = site_pool.classless().copied().unwrap_or_else(|| name_of(span.hull()));
                extent.add(reverse.view(), site_pool, served);
                served
                    .classless
                    .overlapping(span)
                    .for_each(|zone| extent.add(zone.apex.view(), site_pool, served));
            }
        }
        extent
    }

    fn add(&mut self, top: NameRef<'_>, site_pool: &SitePool, served: &Served) {
        // A list has too many rows to record one by one, so each row is recorded as its whole zone.
        let zone = served.zone_of(top).filter(|_| site_pool.is_listed());
        if let Some(top) = zone.or_else(|| served.touches(top).then_some(top)) {
            self.reach.insert((top.to_name(), site_pool.rule.ttl));
        }
    }
}

/// The pieces of all `entries`. The first entry has the pool number `first`.
fn pieces_of(entries: &[Entry], first: u32) -> Vec<Piece> {
    let pieces = |part: Range<usize>| {
        let numbered = (first + part.start as u32..).zip(&entries[part]);
        numbered.flat_map(|(pool, entry)| entry.site_pool.template.pieces(pool)).collect::<Vec<_>>()
    };
    let (half, all) = (entries.len() / 2, entries.len());
    let (mut earlier, later) = join(all, || pieces(0..half), || pieces(half..all));
    earlier.extend(later);
    earlier
}

/// Moves the pools that lost a clash to `losers`, and returns the rest. The first entry has the pool number `first`.
fn without(
    entries: &[Entry],
    first: u32,
    losses: Vec<Loss>,
    losers: &mut Vec<(Entry, Option<Problem>)>,
) -> Arc<[Entry]> {
    let mut losses: HashMap<_, _> = losses.into_iter().map(|loss| (loss.loser, loss.problem)).collect();
    let mut kept = Vec::new();
    for (pool, entry) in (first..).zip(entries.iter().cloned()) {
        match losses.remove(&pool) {
            Some(problem) => losers.push((entry, problem)),
            None => kept.push(entry),
        }
    }
    kept.into()
}

/// The error of the pool that is to blame.
fn report(address_index: &AddressIndex, finding: &Finding<'_>) -> Problem {
    let [winner, loser] = finding.pools(address_index);
    let (theirs, site_pool) = (&address_index.site_pool(winner).rule.place, address_index.site_pool(loser));
    let cause = match *finding {
        Finding::Collision(mut sides) => {
            sides.sort_by_key(|(piece, _)| piece.pool == loser);
            let [other, own] = sides.map(|(piece, number)| piece.family.address(number));
            let name = site_pool.template.name(sides[1].1).unwrap_or(Name::ROOT);
            let advice = match site_pool.span().first() == site_pool.span().last() {
                true => {
                    "rename one of the two, or give the name both addresses in a zone file or a list's `address` column"
                }
                false => "give the pools different names",
            };
            format!("{name} would name both {own} and {other} of the pool at {theirs}; {advice}")
        }
        Finding::Undecided(_) => format!(
            "it takes too long to show that this pool shares no name with the one at {theirs}; start their names with different words"
        ),
    };
    site_pool.rule.place.error(cause)
}
