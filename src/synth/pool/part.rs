//! Leaves out the pools that clash, and indexes the names of the rest.
//!
//! That is most of a load's work. So the pools of long lists are done apart from the others, and the result is kept for
//! as long as those lists stay the same.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::collision::{self, Finding};
use super::forward::Forward;
use super::member::Member;
use super::pattern::Token;
use super::roster::{Entry, Loss, Roster};
use super::tree::Tree;
use crate::dns::Name;
use crate::dns::reverse::name_of;
use crate::files::Problem;
use crate::synth::served::Served;

/// A pool that is left out gives its addresses back to the one around it, whose names for them can clash in turn.
const MAX_ROUNDS: usize = 16;
/// A pool that loses to one that is itself left out is judged again: so many times, while there are at most so many losses.
const MAX_RETRIES: usize = 6;
const FEW_LOSSES: usize = 1000;

/// Why a pool is left out, and the index of the customer list that it is a row of.
#[derive(Clone)]
pub struct Clash {
    pub list: Option<u16>,
    pub problem: Problem,
}

impl Clash {
    /// In the order of the lists and their lines. A row that only repeats another has that one's problem, if any.
    pub(super) fn all_of(mut losers: Vec<(Entry, Option<Problem>)>) -> Vec<Self> {
        losers.sort_by_key(|(entry, _)| entry.rank());
        let key = |entry: &Entry| (entry.member.span(), entry.member.template.pattern.clone());
        let known: BTreeMap<_, _> =
            losers.iter().filter_map(|(entry, problem)| Some((key(entry), problem.as_ref()?))).collect();
        let clashes = losers.iter().filter_map(|(entry, problem)| {
            let cause = &problem.as_ref().or_else(|| known.get(&key(entry)).copied())?.cause;
            Some(Self { list: entry.list, problem: entry.member.rule.place.error(cause) })
        });
        clashes.collect()
    }
}

/// Pools of which no two clash.
#[derive(Default)]
pub(super) struct Part {
    pub entries: Arc<[Entry]>,
    pub forward: Arc<Forward>,
    /// Names that each pool's records are at or below, with their TTL.
    pub reach: HashSet<(Name, u32)>,
    /// Whether a template has a `*`.
    pub has_stars: bool,
}

pub(super) struct Settled {
    /// The pools of the base, and those of `part`.
    pub roster: Roster,
    pub part: Part,
    pub losers: Vec<(Entry, Option<Problem>)>,
}

pub(super) enum Unsettled {
    /// A pool of the base would have to be left out.
    BaseLoses,
    TooCostly(Clash),
}

/// The pools of the long lists.
#[derive(Default)]
pub struct Bulk {
    pub(super) part: Part,
    /// Those that clash with another. They are judged again with all other pools, since a nested one can end a clash.
    pub(super) doubtful: Vec<Entry>,
}

impl Bulk {
    pub fn new(rows: Vec<Entry>, served: &Served) -> Result<Self, Clash> {
        match Part::default().settle_beside(rows, served) {
            Ok(Settled { part, losers, .. }) => {
                Ok(Self { part, doubtful: losers.into_iter().map(|(entry, _)| entry).collect() })
            }
            Err(Unsettled::TooCostly(clash)) => Err(clash),
            Err(Unsettled::BaseLoses) => unreachable!("an empty base has no pool to lose"),
        }
    }
}

impl Part {
    /// Makes a second part of `entries`, beside this one as the base.
    pub fn settle_beside(&self, mut entries: Vec<Entry>, served: &Served) -> Result<Settled, Unsettled> {
        entries.sort_by_cached_key(Entry::position);
        let (mut entries, first) = (Arc::<[Entry]>::from(entries), self.entries.len() as u32);
        let (mut losers, mut rounds, mut retries) = (Vec::new(), 0, 0);
        loop {
            let (roster, mut losses) = Roster::new([self.entries.clone(), entries.clone()]);
            if losses.is_empty() {
                let pieces =
                    (first..).zip(&*entries).flat_map(|(pool, entry)| entry.member.template.pieces(pool));
                let tree = Tree::new(pieces.collect());
                let too_costly = |finding: &Finding<'_>| {
                    let list = roster.entry(finding.pools(&roster)[1]).list;
                    Unsettled::TooCostly(Clash { list, problem: report(&roster, finding) })
                };
                let findings = collision::between(&tree, &self.forward.tree, &roster)
                    .map_err(|last| too_costly(&last))?;
                rounds += 1;
                match findings.first() {
                    None => return Ok(Settled { part: Self::new(tree, &roster, served), roster, losers }),
                    Some(finding) if rounds == MAX_ROUNDS => return Err(too_costly(finding)),
                    Some(_) => {
                        losses.extend(findings.iter().map(|finding| {
                            let [winner, loser] = finding.pools(&roster);
                            Loss { loser, winner, problem: Some(report(&roster, finding)) }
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
                return Err(Unsettled::BaseLoses);
            }
            entries = without(&entries, first, losses, &mut losers);
        }
    }

    /// The roster's second part.
    fn new(tree: Tree, roster: &Roster, served: &Served) -> Self {
        let entries = roster.parts[1].clone();
        let members = || entries.iter().map(|entry| &*entry.member);
        Self {
            forward: Forward::new(tree, roster).into(),
            reach: members().flat_map(|member| reach(member, served)).collect(),
            has_stars: members().any(|member| member.template.pattern.tokens().contains(&Token::Text(b'*'))),
            entries,
        }
    }
}

/// Moves the pools that are lost to `losers`. The first entry has the number `first`.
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

fn reach(member: &Member, served: &Served) -> impl Iterator<Item = (Name, u32)> {
    let reverse = member.classless().copied().unwrap_or_else(|| name_of(member.span().hull()));
    let shared = served.classless.overlapping(member.span()).map(|zone| zone.apex);
    let reverse = shared.chain([reverse]).filter(|_| member.makes_pointers());
    let tops = reverse.chain(member.makes_addresses().then(|| member.domain().0));
    // A list's rows are too many to keep apart, so each counts for its whole zone.
    let coarse = move |top: Name| match served.zone_of(top.view()).filter(|_| member.is_listed()) {
        Some(apex) => Some(apex.to_name()),
        None => served.touches(top.view()).then_some(top),
    };
    tops.filter_map(coarse).map(|top| (top, member.rule.ttl))
}

/// The error of the pool that is to blame.
fn report(roster: &Roster, finding: &Finding<'_>) -> Problem {
    let [winner, loser] = finding.pools(roster);
    let (theirs, member) = (&roster.member(winner).rule.place, roster.member(loser));
    let cause = match *finding {
        Finding::Collision(mut sides) => {
            sides.sort_by_key(|(piece, _)| piece.pool == loser);
            let [other, own] = sides.map(|(piece, number)| piece.family.address(number));
            let name = member.template.name(sides[1].1).unwrap_or(Name::ROOT);
            let advice = match member.span().first() == member.span().last() {
                true => {
                    "rename one, or give the name both addresses in a zone file or a list's `address` column"
                }
                false => "give the pools different names",
            };
            format!("{name} would name both {own} and {other} of the pool at {theirs}; {advice}")
        }
        Finding::Undecided(_) => format!(
            "it takes too long to show that this pool shares no name with the one at {theirs}; start their names with different words"
        ),
    };
    member.rule.place.error(cause)
}
