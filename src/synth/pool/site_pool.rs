//! One pool of a site, and its settings.

use std::net::IpAddr;

use super::collision::checked_template;
use super::field::Field;
use super::template::Template;
use crate::config::Located;
use crate::config::schemes::{Direction, PoolConfig};
use crate::dns::span::number;
use crate::dns::{Name, Span};
use crate::files::problem::Plain;
use crate::files::{Place, Problem};
use crate::synth::scheme::{Rule, SchemeKind};
use crate::synth::served::Served;

pub struct SitePool {
    pub rule: Rule,
    pub(super) template: Template,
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

impl SitePool {
    /// The pool that a row of a customer list makes.
    pub fn listed(span: Span, name: &str, place: &Place, ttl: u32) -> Result<Self, Problem> {
        let template =
            checked_template(name, span).map_err(|cause| place.error(format_args!("name: {cause}")))?;
        let direction = if template.has_inverse() { Direction::Both } else { Direction::Reverse };
        let summary = format!("[[customers]] {span}, {name}").into();
        let rule = Rule { kind: SchemeKind::Pool, place: place.clone(), summary, ttl, is_listed: true };
        Ok(Self { rule, template, direction, table: None })
    }

    /// This pool with no forward records.
    pub fn reverse_only(self) -> Self {
        Self { direction: Direction::Reverse, ..self }
    }

    pub(super) fn configured(config: &PoolConfig) -> Result<Self, Problem> {
        let (span, name) = (config.span.value, &config.template);
        let mut site_pool = Self::listed(span, &name.value, &name.place, config.ttl)?;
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
        match (site_pool.direction, config.direction) {
            (Direction::Reverse, Direction::Forward) => {
                let cause =
                    "name: a name that several addresses share has no forward record; add a placeholder";
                return Err(name.place.error(cause));
            }
            (Direction::Reverse, _) => {}
            (_, direction) => site_pool.direction = direction,
        }
        site_pool.rule.is_listed = false;
        site_pool.rule.place = config.span.place.clone();
        site_pool.rule.summary = format!("[[pool]] {span}, {}", name.value).into();
        let classless = config.classless.as_ref().map(|zone| zone.value);
        site_pool.table =
            Some(Table { exclude: config.exclude.clone(), classless, ilnp: config.ilnp }.into());
        Ok(site_pool)
    }

    pub fn span(&self) -> Span {
        self.template.span
    }

    /// The domain that all of the pool's names end in, and how many labels come before it.
    pub fn domain(&self) -> (Name, usize) {
        self.template.domain()
    }

    /// What its template makes of one of its addresses.
    pub fn name_of(&self, address: IpAddr) -> Option<Name> {
        self.template.name(number(address))
    }

    fn has_ilnp(&self) -> bool {
        self.table.as_ref().is_some_and(|table| table.ilnp)
    }

    /// Whether the two differ at most in their addresses and their templates.
    pub fn has_options_of(&self, other: &Self) -> bool {
        let options = |pool: &Self| (pool.rule.ttl, pool.direction, pool.has_ilnp());
        // The source matters too: an RFC 2317 zone can hold a list's pools but not those of `[[pool]]` tables.
        options(self) == options(other)
            && (self.classless(), self.is_listed()) == (other.classless(), other.is_listed())
    }

    /// Whether the two are sure to give the same records for an address that both have.
    pub fn is_like(&self, other: &Self) -> bool {
        let (own, theirs) = (&self.template, &other.template);
        let counts_from_first = || own.pattern.fields().any(|field| matches!(field, Field::Offset(_)));
        self.has_options_of(other)
            && own.pattern == theirs.pattern
            && (own.origin() == theirs.origin() || !counts_from_first())
    }

    /// Its template, as it was written.
    pub fn template_text(&self) -> &str {
        self.rule.summary.split_once(", ").map_or("", |(_, template)| template)
    }

    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// Its template, and each option that is not the default.
    pub fn settings(&self) -> Vec<String> {
        let mut settings = vec![Plain(self.template_text()).to_string()];
        settings
            .extend((self.direction != Direction::Both).then(|| format!("{} only", self.direction.name())));
        settings.extend(self.classless().map(|zone| format!("in {zone}")));
        settings.extend(self.has_ilnp().then(|| "ilnp".into()));
        settings
    }

    pub fn makes_pointers(&self) -> bool {
        self.direction != Direction::Forward
    }

    pub fn makes_addresses(&self) -> bool {
        self.direction != Direction::Reverse
    }

    pub fn is_listed(&self) -> bool {
        self.rule.is_listed
    }

    pub fn excluded(&self) -> &[Located<Span>] {
        self.table.as_ref().map_or(&[], |table| &table.exclude)
    }

    pub fn classless(&self) -> Option<&Name> {
        self.table.as_ref()?.classless.as_ref()
    }

    pub fn has_served_pointers(&self, served: &Served) -> bool {
        if let Some(zone) = self.classless() {
            return served.contains(zone.view());
        }
        let span = self.span();
        served.has_reverse_names(span)
            || served.classless.overlapping(span).any(|zone| zone.takes_pools || self.is_listed())
    }

    pub fn has_served_addresses(&self, served: &Served) -> bool {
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
                "the pool {span} works one way only: no [[zone]] holds {what}; if that is intended, write `direction = \"{direction}\"`"
            )),
            false => self.rule.place.error(format_args!("no [[zone]] holds {what}")),
        })
    }
}
