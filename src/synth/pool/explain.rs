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
        self.all().filter(move |member| member.span().overlaps(span))
    }

    /// The smallest pool that makes PTR records and holds all of `span`.
    pub fn holding(&self, span: Span) -> Option<&SitePool> {
        self.overlapping(span).rfind(|member| member.makes_pointers() && member.span().contains(span))
    }

    /// The pools that would give `host` as a PTR target. Each comes with the address that has this name, or with its
    /// whole span if all of its addresses share the name.
    pub fn with_name(&self, host: NameRef<'_>) -> impl Iterator<Item = (Span, &SitePool)> {
        let (flat, host) = (pattern::flatten(host, &mut [0; _]).to_vec(), host.to_name());
        self.all().filter(|member| member.makes_pointers()).filter_map(move |member| {
            let template = &member.template;
            let span = match template.has_inverse() {
                true => template.family().address(template.address(&flat, Spelling::Exact)?).into(),
                false => Some(member.span()).filter(|_| template.domain().0 == host)?,
            };
            Some((span, member))
        })
    }

    pub fn why_missing(&self, name: NameRef<'_>) -> Option<(&Rule, String)> {
        let (member, why) = self.why_no_pointer(name).or_else(|| self.why_no_address(name))?;
        Some((&member.rule, why))
    }

    fn why_no_pointer(&self, name: NameRef<'_>) -> Option<(&SitePool, String)> {
        let in_classless = || {
            let (family, range) = self.reverse.enclosing(name).find_map(|reverse| reverse.addresses(name))?;
            Span::new(family.address(range.first), family.address(range.last))
        };
        let span = prefix_of(name).map(Span::from).or_else(in_classless)?;
        let Some(member) = self.holding(span) else {
            return Some((self.overlapping(span).next()?, "its pool makes no PTR records there".into()));
        };
        let elsewhere = || Some(format!("its pool has its PTR records in {}", member.classless()?));
        Some((member, exclusion(member, span.first()).or_else(elsewhere)?))
    }

    fn why_no_address(&self, name: NameRef<'_>) -> Option<(&SitePool, String)> {
        let mut buffer = [0; _];
        let flat = pattern::flatten(name, &mut buffer);
        let first = |why: &dyn Fn(&SitePool) -> Option<String>| {
            self.all().find_map(|member| Some((member, why(member)?)))
        };
        let spelled = |member: &SitePool, spelling| {
            let number = member.template.address(flat, spelling)?;
            Some((member.template.family().address(number), member.template.name(number)?))
        };
        let withheld = |member: &SitePool| {
            let (address, _) = spelled(member, Spelling::Exact)?;
            let nested = || {
                let inner = self.holding(address.into()).filter(|_| member.makes_addresses())?;
                let name = inner.template.name(number(address))?;
                Some(format!(
                    "{address} is inside the nested pool {} at {}, and is named {name}",
                    inner.span(),
                    inner.rule.place
                ))
            };
            let one_way = || "its pool has `direction = \"reverse\"`".into();
            Some(exclusion(member, address).or_else(nested).unwrap_or_else(one_way))
        };
        let shared = |member: &SitePool| {
            let is_its_name = !member.template.has_inverse() && member.template.domain().0.view() == name;
            is_its_name.then(|| "a name that several addresses share has no forward record".into())
        };
        let respelled = |member: &SitePool| {
            let (address, right) = spelled(member, Spelling::Loose)?;
            Some(format!("it is another spelling of {address}, which the pool writes {right}"))
        };
        let outside = |member: &SitePool| {
            let (template, shown) = (&member.template, member.template.pattern.shown_bits());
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

fn exclusion(member: &SitePool, address: IpAddr) -> Option<String> {
    let hole = member.excluded().iter().find(|hole| hole.value.contains(address))?;
    Some(format!("{} is excluded from its pool at {}", hole.value, hole.place))
}
