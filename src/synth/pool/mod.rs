//! Pools: the host name spells the address, so each can be computed from the other.
//!
//! The design is Kazunori Fujiwara's, from v6rev.

mod collision;
mod error;
mod explain;
mod field;
mod forward;
mod member;
mod pattern;
mod public;
mod ranges;
mod reverse;
mod starts;
mod template;
mod tree;

use std::collections::HashSet;
use std::sync::Arc;

use self::collision::{Finding, checked_template};
pub use self::error::PoolError;
use self::forward::Forward;
pub use self::member::Member;
use self::pattern::Token;
pub use self::public::Pool;
use self::reverse::Reverse;
use self::template::Piece;
use self::tree::Tree;
use super::scheme::{Rule, Synthesised};
use super::served::Served;
use crate::config::schemes::PoolConfig;
use crate::dns::reverse::name_of;
use crate::dns::{Name, NameMap, NameRef, Span};
use crate::files::{Problem, Problems};

const MAX_COLLISIONS: usize = 100;

/// The domain that holds all of a template's names, unless they have no forward records.
pub fn forward_domain(text: &str, span: Span) -> Result<Option<Name>, PoolError> {
    checked_template(text, span).map(|template| template.has_inverse().then(|| template.domain().0))
}

/// Every pool of a site, from tables and from customer lists.
#[derive(Default)]
pub struct Pools {
    /// By first address, and the larger first.
    members: Vec<Member>,
    forward: Forward,
    reverse: NameMap<Reverse>,
    /// Names that each pool's records are at or below, with their TTL.
    pub(super) reach: HashSet<(Name, u32)>,
    /// Whether a template has a `*`.
    pub(super) has_stars: bool,
}

impl Pools {
    /// `members` are those of the customer lists.
    pub fn new(
        configs: &[PoolConfig],
        mut members: Vec<Member>,
        served: &Served,
        problems: &mut Problems,
    ) -> Self {
        for config in configs {
            let Some(member) = problems.keep(Member::configured(config)) else { continue };
            problems.extend(member.check_served(served));
            members.push(member);
        }
        member::nest(&mut members, problems);
        members.shrink_to_fit();
        let mut reverse = NameMap::default();
        for side in Reverse::all(&members, served, problems) {
            let anchor = side.anchor;
            reverse.insert(anchor.view(), side);
        }
        let tree =
            Tree::new((0..).zip(&members).flat_map(|(pool, member)| member.template.pieces(pool)).collect());
        let findings = collision::between(&tree, &|pool| &members[pool as usize].holes, MAX_COLLISIONS);
        problems.extend(findings.into_iter().map(|finding| report(&members, finding)));
        Self {
            forward: Forward::new(tree, &members),
            reach: Self::reach(&members, served).collect(),
            has_stars: members
                .iter()
                .any(|member| member.template.pattern.tokens().contains(&Token::Text(b'*'))),
            members,
            reverse,
        }
    }

    pub fn all(&self) -> &[Member] {
        &self.members
    }

    /// The tops of the reverse trees, each with a rule that makes it exist.
    pub(super) fn anchors(&self) -> impl Iterator<Item = (NameRef<'_>, Arc<Rule>)> {
        let rule = |reverse: &Reverse| Arc::new(self.members[reverse.first as usize].rule.clone());
        self.reverse.values().map(move |reverse| (reverse.anchor.view(), rule(reverse)))
    }

    fn reach(members: &[Member], served: &Served) -> impl Iterator<Item = (Name, u32)> {
        members.iter().flat_map(move |member| {
            let reverse = member.classless().copied().unwrap_or_else(|| name_of(member.span().hull()));
            let shared = served.classless.overlapping(member.span()).map(|zone| zone.apex);
            let reverse = shared.chain([reverse]).filter(|_| member.makes_pointers());
            let tops = reverse.chain(member.makes_addresses().then(|| member.template.domain().0));
            // A list's rows are too many to keep apart, so each counts for its whole zone.
            let coarse = move |top: Name| match served.zone_of(top.view()).filter(|_| member.is_listed()) {
                Some(apex) => Some(apex.to_name()),
                None => served.touches(top.view()).then_some(top),
            };
            tops.filter_map(coarse).map(|top| (top, member.rule.ttl))
        })
    }

    /// If a pool makes `name` exist: adds its records to `found` and returns the pool's rule.
    pub(super) fn find(&self, name: NameRef<'_>, found: &mut Synthesised<'_>) -> Option<&Rule> {
        let mut sides = self.reverse.enclosing(name.parent()?);
        let pointer = sides.find_map(|reverse| reverse.find(&self.members, name, found));
        let address = self.forward.find(&self.members, name, found);
        pointer.or(address)
    }

    /// As [`super::Synth::shared_start`].
    pub(super) fn shared_start(&self, name: NameRef<'_>) -> usize {
        let Some((label, parent)) = name.split() else { return 0 };
        let pointers = self.reverse.enclosing(parent).map(|reverse| reverse.shared_start(parent, label));
        pointers.fold(self.forward.shared_start(name), usize::max)
    }
}

fn report(members: &[Member], finding: Finding<'_>) -> Problem {
    let member = |piece: &Piece| &members[piece.pool as usize];
    // The blame goes to the later line, and to a list before a table.
    let order = |piece: &Piece| (member(piece).is_listed(), member(piece).rule.place.clone());
    match finding {
        Finding::Collision(mut sides) => {
            sides.sort_by_key(|(piece, _)| order(piece));
            let [(first, _), (second, number)] = sides;
            let [theirs, own] = sides.map(|(piece, number)| piece.family.address(number));
            let name = member(second).template.name(number).unwrap_or(Name::ROOT);
            let advice = match member(second).span().first() == member(second).span().last() {
                true => {
                    "rename one, or give the name both addresses in a zone file or a list's `address` column"
                }
                false => "give the pools different names",
            };
            member(second).rule.place.error(format_args!(
                "{name} would name both {own} and {theirs} of the pool at {}; {advice}",
                member(first).rule.place
            ))
        }
        Finding::Undecided(mut pieces) => {
            pieces.sort_by_key(|piece| order(piece));
            member(pieces[1]).rule.place.error(format_args!(
                "it takes too long to show that this pool shares no name with the one at {}; start their names with different words",
                member(pieces[0]).rule.place
            ))
        }
    }
}

#[cfg(test)]
mod tests;
