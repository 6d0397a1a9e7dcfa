//! Explains to an operator why no pool has a given name. Speed does not matter here.

use std::net::IpAddr;

use super::Pools;
use super::field::Spelling;
use super::pattern::{self, Reading};
use super::ranges::{Cube, low_bits};
use super::site_pool::SitePool;
use crate::dns::reverse::prefix_of;
use crate::dns::span::number;
use crate::dns::{NameRef, Span};
use crate::synth::scheme::Rule;

impl Pools {
    /// The pools that have an address of `span`, the outer ones first.
    pub fn overlapping(&self, span: Span) -> impl DoubleEndedIterator<Item = &SitePool> {
        self.all().filter(move |site_pool| site_pool.span().overlaps(span))
    }

    /// The smallest pool that makes PTR records and holds all of `span`.
    pub fn holding(&self, span: Span) -> Option<&SitePool> {
        self.overlapping(span)
            .rfind(|site_pool| site_pool.makes_pointers() && site_pool.span().contains(span))
    }

    /// The pools that would give `host` as a PTR target. Each comes with the address that has this name, or with its
    /// whole span if all of its addresses share the name.
    pub fn with_name(&self, host: NameRef<'_>) -> impl Iterator<Item = (Span, &SitePool)> {
        let (flat, host) = (pattern::flatten(host, &mut [0; _]).to_vec(), host.to_name());
        self.all().filter(|site_pool| site_pool.makes_pointers()).filter_map(move |site_pool| {
            let template = &site_pool.template;
            let span = match template.has_inverse() {
                true => template.family().address(template.address(&flat, Spelling::Exact)?).into(),
                false => Some(site_pool.span()).filter(|_| template.domain().0 == host)?,
            };
            Some((span, site_pool))
        })
    }

    pub fn why_missing(&self, name: NameRef<'_>) -> Option<(&Rule, String)> {
        let (site_pool, why) = self.why_no_pointer(name).or_else(|| self.why_no_address(name))?;
        Some((&site_pool.rule, why))
    }

    fn why_no_pointer(&self, name: NameRef<'_>) -> Option<(&SitePool, String)> {
        let in_classless = || {
            let (family, range) = self.reverse.enclosing(name).find_map(|reverse| reverse.addresses(name))?;
            Span::new(family.address(range.first), family.address(range.last))
        };
        let span = prefix_of(name).map(Span::from).or_else(in_classless)?;
        let Some(site_pool) = self.holding(span) else {
            return Some((self.overlapping(span).next()?, "its pool makes no PTR records there".into()));
        };
        let elsewhere = || Some(format!("its pool has its PTR records in {}", site_pool.classless()?));
        Some((site_pool, exclusion(site_pool, span.first()).or_else(elsewhere)?))
    }

    fn why_no_address(&self, name: NameRef<'_>) -> Option<(&SitePool, String)> {
        let mut buffer = [0; _];
        let flat = pattern::flatten(name, &mut buffer);
        let first = |why: &dyn Fn(&SitePool) -> Option<String>| {
            self.all().find_map(|site_pool| Some((site_pool, why(site_pool)?)))
        };
        let spelled = |site_pool: &SitePool, spelling| {
            let number = site_pool.template.address(flat, spelling)?;
            Some((site_pool.template.family().address(number), site_pool.template.name(number)?))
        };
        let withheld = |site_pool: &SitePool| {
            let (address, _) = spelled(site_pool, Spelling::Exact)?;
            let nested = || {
                let inner = self.holding(address.into()).filter(|_| site_pool.makes_addresses())?;
                let name = inner.template.name(number(address))?;
                Some(format!(
                    "{address} is inside the nested pool {} at {}, and is named {name}",
                    inner.span(),
                    inner.rule.place
                ))
            };
            let one_way = || "its pool has `direction = \"reverse\"`".into();
            Some(exclusion(site_pool, address).or_else(nested).unwrap_or_else(one_way))
        };
        let shared = |site_pool: &SitePool| {
            let is_its_name =
                !site_pool.template.has_inverse() && site_pool.template.domain().0.view() == name;
            is_its_name.then(|| "a name that several addresses share has no forward record".into())
        };
        let respelled = |site_pool: &SitePool| {
            let (address, right) = spelled(site_pool, Spelling::Loose)?;
            Some(format!("it is another spelling of {address}, which the pool writes {right}"))
        };
        let outside = |site_pool: &SitePool| {
            let (template, shown) = (&site_pool.template, site_pool.template.pattern.shown_bits());
            let free = if shown == 0 { u128::MAX } else { shown } & low_bits(template.family().bits());
            let anywhere = Cube { value: template.origin() & !free, free };
            match template.pattern.read(flat, anywhere, template.origin(), Spelling::Exact)? {
                Reading::Address(number) => Some(format!(
                    "it spells {}, which is outside the pool",
                    template.family().address(number)
                )),
                Reading::Partial => None,
            }
        };
        first(&withheld).or_else(|| first(&shared)).or_else(|| first(&respelled)).or_else(|| first(&outside))
    }
}

fn exclusion(site_pool: &SitePool, address: IpAddr) -> Option<String> {
    let hole = site_pool.excluded().iter().find(|hole| hole.value.contains(address))?;
    Some(format!("{} is excluded from its pool at {}", hole.value, hole.place))
}
