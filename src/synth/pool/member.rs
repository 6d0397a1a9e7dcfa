//! One pool of a site: its settings, and which of its addresses are left to it.

use std::cmp::Reverse;
use std::net::IpAddr;

use super::collision::checked_template;
use super::ranges::{Family, Range, RangeSet};
use super::template::Template;
use crate::config::Located;
use crate::config::schemes::{Direction, PoolConfig};
use crate::dns::reverse::{name_of, zones_of};
use crate::dns::{Name, Span};
use crate::files::{Place, Problem, Problems};
use crate::synth::scheme::{Rule, SchemeKind};
use crate::synth::served::Served;

pub struct Member {
    pub rule: Rule,
    pub(super) template: Template,
    /// Its addresses that are excluded, or in a smaller pool.
    pub(super) holes: RangeSet,
    pub(super) direction: Direction,
    /// `None` for a row of a customer list.
    pub(super) table: Option<Box<Table>>,
}

/// What only a `[[pool]]` table can say.
pub(super) struct Table {
    pub exclude: Vec<Located<Span>>,
    pub classless: Option<Name>,
    pub ilnp: bool,
}

impl Member {
    /// The pool that a row of a customer list makes.
    pub fn listed(span: Span, name: &str, place: &Place, ttl: u32) -> Result<Self, Problem> {
        let template =
            checked_template(name, span).map_err(|cause| place.error(format_args!("name: {cause}")))?;
        let direction = if template.has_inverse() { Direction::Both } else { Direction::Reverse };
        let summary = format!("[[customers]] {span}, {name}").into();
        let rule = Rule { kind: SchemeKind::Pool, place: place.clone(), summary, ttl };
        Ok(Self { rule, template, holes: RangeSet::default(), direction, table: None })
    }

    pub(super) fn configured(config: &PoolConfig) -> Result<Self, Problem> {
        let (span, name) = (config.span.value, &config.template);
        let mut member = Self::listed(span, &name.value, &name.place, config.ttl)?;
        if let Some(stray) = config.exclude.iter().find(|hole| !span.contains(hole.value)) {
            return Err(stray.place.error(format_args!("exclude: {} is not inside {span}", stray.value)));
        }
        if let Some(zone) = &config.classless {
            if span.first().is_ipv6() || span.hull().prefix_len() < 24 {
                return Err(zone.place.error("classless: only for an IPv4 prefix of /24 or longer"));
            }
            if zone.value.view().room() < 3 {
                return Err(zone.place.error("classless: the name leaves no room for an address below it"));
            }
        }
        match (member.direction, config.direction) {
            (Direction::Reverse, Direction::Forward) => {
                let cause =
                    "name: a name that several addresses share has no forward record; add a placeholder";
                return Err(name.place.error(cause));
            }
            (Direction::Reverse, _) => {}
            (_, direction) => member.direction = direction,
        }
        member.rule.place = config.span.place.clone();
        member.rule.summary = format!("[[pool]] {span}, {}", name.value).into();
        let classless = config.classless.as_ref().map(|zone| zone.value);
        member.table = Some(Table { exclude: config.exclude.clone(), classless, ilnp: config.ilnp }.into());
        Ok(member)
    }

    pub fn span(&self) -> Span {
        self.template.span
    }

    pub fn makes_pointers(&self) -> bool {
        self.direction != Direction::Forward
    }

    pub fn makes_addresses(&self) -> bool {
        self.direction != Direction::Reverse
    }

    pub fn is_listed(&self) -> bool {
        self.table.is_none()
    }

    pub fn excluded(&self) -> &[Located<Span>] {
        self.table.as_ref().map_or(&[], |table| &table.exclude)
    }

    pub(super) fn classless(&self) -> Option<&Name> {
        self.table.as_ref()?.classless.as_ref()
    }

    /// The addresses that it names.
    pub(super) fn ranges(&self) -> impl Iterator<Item = Range> {
        self.holes.gaps(self.span().into())
    }

    /// A few of the addresses that it names in `span`, each with its host name.
    pub fn samples(&self, span: Span) -> impl Iterator<Item = (IpAddr, Name)> {
        let family = Family::of(span.first());
        let ranges = self.ranges().filter_map(move |range| range.shared_with(span.into()));
        let numbers =
            ranges.take(4).flat_map(|range| [range.last.min(range.first.saturating_add(1)), range.last]);
        numbers.filter_map(move |number| Some((family.address(number), self.template.name(number)?)))
    }

    fn has_served_pointers(&self, served: &Served) -> bool {
        if let Some(zone) = self.classless() {
            return served.contains(zone.view());
        }
        let span = self.span();
        served.contains(name_of(span.hull()).view())
            || span.prefixes().into_iter().flat_map(zones_of).any(|part| served.touches(name_of(part).view()))
            || served.classless.overlapping(span).any(|zone| zone.takes_pools || self.is_listed())
    }

    fn has_served_addresses(&self, served: &Served) -> bool {
        let (domain, varying_labels) = self.template.domain();
        served.contains(domain.view()) || varying_labels > 1 && served.touches(domain.view())
    }

    /// Whether any of its records is in a served zone.
    pub fn is_served(&self, served: &Served) -> bool {
        self.makes_pointers() && self.has_served_pointers(served)
            || self.makes_addresses() && self.has_served_addresses(served)
    }

    pub(super) fn check_served(&self, served: &Served) -> Option<Problem> {
        let (span, domain) = (self.span(), self.template.domain().0);
        let unserved = [
            (
                self.makes_pointers() && !self.has_served_pointers(served),
                format!("the PTR records of {span}"),
                "forward",
            ),
            (
                self.makes_addresses() && !self.has_served_addresses(served),
                format!("the host names under {domain}"),
                "reverse",
            ),
        ];
        let unserved: Vec<_> = unserved.into_iter().filter(|(is_unserved, ..)| *is_unserved).collect();
        let what = unserved.iter().map(|(_, what, _)| what.as_str()).collect::<Vec<_>>().join(" or ");
        let (.., direction) = unserved.first()?;
        Some(match self.is_served(served) {
            true => self.rule.place.warning(format_args!(
                "the pool {span} works one way only: no [[zone]] holds {what}; if that is meant, write `direction = \"{direction}\"`"
            )),
            false => self.rule.place.error(format_args!("no [[zone]] holds {what}")),
        })
    }
}

/// Sorts the pools, and takes out of each its exclusions and the pools inside it: the smaller one wins.
pub(super) fn nest(members: &mut Vec<Member>, problems: &mut Problems) {
    // A row of a list sorts after a table for the same addresses, and so counts as the smaller.
    members.sort_unstable_by(|a, b| {
        let order =
            |member: &Member| (member.span().first(), Reverse(member.span().last()), member.is_listed());
        order(a).cmp(&order(b)).then_with(|| a.rule.place.cmp(&b.rule.place))
    });
    // An export can have a row twice.
    members.dedup_by(|later, earlier| {
        earlier.is_listed()
            && (later.span(), &later.template.pattern) == (earlier.span(), &earlier.template.pattern)
    });
    let (mut open, mut nested) = (Vec::<usize>::new(), Vec::new());
    for (index, member) in members.iter().enumerate().filter(|(_, member)| member.makes_pointers()) {
        let span = member.span();
        open.truncate(open.partition_point(|outer| span.first() <= members[*outer].span().last()));
        if let Some(&at) = open.last() {
            let (outer, place) = (members[at].span(), &members[at].rule.place);
            if !outer.contains(span) {
                let cause = format!(
                    "{span} overlaps only a part of the pool {outer}, at {place}; split one of the two"
                );
                problems.push(member.rule.place.error(cause));
                continue;
            }
            if outer == span && members[at].is_listed() == member.is_listed() {
                problems.push(member.rule.place.error(format_args!("{span} already has a pool, at {place}")));
            }
            nested.push((at as u32, index as u32));
        }
        open.push(index);
    }
    nested.sort_unstable();
    let mut nested = nested.into_iter().peekable();
    for index in 0..members.len() {
        let inside = std::iter::from_fn(|| nested.next_if(|(outer, _)| *outer as usize == index));
        let holes = inside.map(|(_, inner)| members[inner as usize].span());
        let holes = holes.chain(members[index].excluded().iter().map(|hole| hole.value));
        members[index].holes = RangeSet::new(holes.map(Range::from).collect());
    }
}
