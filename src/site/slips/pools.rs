//! Slips in which static records and pools get in each other's way.

use std::net::IpAddr;

use crate::dns::reverse::{is_reverse, name_in_classless, name_of};
use crate::dns::{NameRef, Rrset, Rtype, Time, layout};
use crate::files::Problems;
use crate::files::repeats::Repeats;
use crate::site::Site;
use crate::synth::SchemeKind;
use crate::zone::lookup::{Found, View};

fn view<'s>(site: &'s Site, name: NameRef<'_>, now: Time) -> Option<View<'s>> {
    Some(site.view(site.zone_for(name, Rtype::PTR)?, now).0)
}

/// Pools whose addresses are all delegated.
pub fn delegated(site: &Site, now: Time, repeats: &mut Repeats, problems: &mut Problems) {
    let cut_above = |name: NameRef<'_>| {
        let view = view(site, name, now)?;
        let Found::Cut { owner, rrsets } = view.find(name) else { return None };
        Some((owner.to_name(), view.layers().place(rrsets, Rtype::NS)?))
    };
    // RFC 2317 delegates each address with a CNAME.
    let cut_of = |address: IpAddr| {
        let name = name_of(address.into());
        let Found::Node(node) = view(site, name.view(), now)?.find(name.view()) else { return None };
        cut_above(layout::target(Rtype::CNAME, node.get(Rtype::CNAME)?.first())?.view())
    };
    for pool in site.synth.pools.all().iter().filter(|pool| pool.makes_pointers()) {
        let span = pool.span();
        let by_aliases = || {
            let is_small = span.first().is_ipv4() && span.hull().prefix_len() > 24;
            cut_of(is_small.then(|| span.first())?).filter(|cut| cut_of(span.last()).as_ref() == Some(cut))
        };
        let is_elsewhere = site.classless.overlapping(span).next().is_some();
        if let Some((cut, place)) =
            cut_above(name_of(span.hull()).view()).or_else(by_aliases).filter(|_| !is_elsewhere)
        {
            let cause =
                format_args!("the PTR records of {span} are not served, since {cut} is delegated at {place}");
            repeats.warn(problems, "pools inside a delegation", &pool.rule.place, cause);
        }
    }
}

/// Static addresses at a name that a pool's PTR record gives to another address.
pub fn overridden(site: &Site, now: Time, repeats: &mut Repeats, problems: &mut Problems) {
    let is_named_by_pool = |address: IpAddr, name: NameRef<'_>| {
        let classless =
            site.classless.zone_of(address).and_then(|zone| name_in_classless(zone.apex.view(), address));
        let owner = classless.unwrap_or_else(|| name_of(address.into()));
        let Some(Found::Node(node)) = view(site, owner.view(), now).map(|view| view.find(owner.view()))
        else {
            return false;
        };
        node.rule_for(Rtype::PTR)
            .and(node.get(Rtype::PTR))
            .is_some_and(|pointer| pointer.first() == name.wire())
    };
    for zone in site.zones().filter(|zone| !is_reverse(zone.config.apex.view())) {
        for store in [&zone.store].into_iter().chain(&zone.listed) {
            for (name, rrsets) in store.names() {
                let made = site.synth.find(name.view(), now);
                let Some(pool) = made.rule.filter(|rule| rule.kind == SchemeKind::Pool) else { continue };
                for rrset in rrsets.filter(|rrset| matches!(rrset.rtype, Rtype::A | Rtype::AAAA)) {
                    let lost = made.records.rrsets().get(rrset.rtype).map(Rrset::first);
                    let lost = lost
                        .filter(|lost| rrset.records().all(|data| data != *lost))
                        .and_then(layout::address);
                    if let Some((address, place)) =
                        lost.filter(|lost| is_named_by_pool(*lost, name.view())).zip(store.place(rrset.line))
                    {
                        let cause = format_args!(
                            "{address} is not forward-confirmed: the pool at {} names it {name}, and this gives that name another address",
                            pool.place
                        );
                        repeats.warn(problems, "records that take over a pool's name", &place, cause);
                    }
                }
            }
        }
    }
}
