//! Lints for static records and pools that hide or contradict each other.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;

use super::finder::{self, Finder, hidden, hidden_from_above};
use crate::dns::reverse::{is_reverse, name_of};
use crate::dns::span::number;
use crate::dns::{Name, NameRef, Rrset, Rrsets, Rtype, layout};
use crate::files::Place;
use crate::synth::pool::SitePool;
use crate::synth::{Rule, SchemeKind};
use crate::zone::lookup::{Found, View};

const UNCONFIRMED: &str = "pools whose names are hidden";

pub fn find(finder: &mut Finder<'_>) {
    let mut checked = HashSet::new();
    for pool in finder.site.synth.pools.all() {
        checked.extend(whole_pool(finder, pool));
    }
    for view in finder.views() {
        mostly_overridden(finder, &view);
        for (store, is_own) in
            [(view.store, true)].into_iter().chain(view.listed.map(|listed| (listed, false)))
        {
            for (name, rrsets) in store.names().filter(|(name, _)| !is_reverse(name.view())) {
                let Some((pool, address)) = pool_at(finder, name.view()) else { continue };
                if let Some(address) = address {
                    overridden(finder, name.view(), (pool, address), rrsets, |rrset| store.place(rrset.line));
                }
                if is_own {
                    name_in_file(finder, &view, name.view(), (pool, address), rrsets, &checked);
                }
            }
        }
    }
}

/// Warns if all of a pool's forward or reverse records are hidden, or if a pool from a customer list takes names from a
/// wildcard. Returns the owner of any cut or DNAME above all of the pool's host names.
fn whole_pool(finder: &mut Finder<'_>, pool: &SitePool) -> Option<Name> {
    let (span, place) = (pool.span(), &pool.rule.place);
    let first = name_of(span.first().into());
    if let Some(why) = pool.makes_pointers().then(|| hidden_pointers(finder, pool)).flatten() {
        finder.warn(
            place,
            "pools whose PTR records are hidden",
            format_args!("the PTR records of {span} are not served, since {why}"),
        );
    } else if let Some(view) = finder.view(first.view()).filter(|_| pool.is_listed()) {
        finder.warn_if_wildcard_is_cut(&view, first.view(), span, place);
    }
    let (address, sample) =
        finder.site.synth.pools.samples(pool, span).next().filter(|_| pool.makes_addresses())?;
    let (view, (domain, varying_labels)) = (finder.view(sample.view())?, pool.domain());
    let (rtype, data) = layout::address_record(address);
    // Only what is at or above the domain hides every name.
    let below =
        domain.view().child(b"-").filter(|below| varying_labels > 0 && below.view().is_within(view.apex()));
    let probe = below.unwrap_or(sample);
    let (Found::Cut { owner, .. } | Found::Dname { owner, .. }) = view.find(probe.view()) else {
        if pool.is_listed() {
            finder.warn_if_wildcard_is_cut(&view, sample.view(), span, place);
        }
        return None;
    };
    if let Some(why) =
        hidden_from_above(&view, probe.view()).filter(|_| !finder.leads_to(sample.view(), rtype, &data))
    {
        let cause = format_args!(
            "{span} is not forward-confirmed: its names under {domain} are not served, since {why}"
        );
        finder.warn(place, UNCONFIRMED, cause);
    }
    Some(owner.to_name())
}

fn hidden_pointers(finder: &Finder<'_>, pool: &SitePool) -> Option<String> {
    let span = pool.span();
    let above = |name: NameRef<'_>| hidden_from_above(&finder.view(name)?, name);
    // RFC 2317 delegates each address with a CNAME.
    let behind_alias = |address: IpAddr| {
        let name = name_of(address.into());
        let Found::Node(node) = finder.view(name.view())?.find(name.view()) else { return None };
        above(layout::target(Rtype::CNAME, node.get(Rtype::CNAME)?.first())?.view())
    };
    let of_both_ends = |why: &dyn Fn(IpAddr) -> Option<String>| {
        why(span.first()).filter(|first| why(span.last()).as_ref() == Some(first))
    };
    let is_small = span.first().is_ipv4() && span.hull().prefix_len() > 24;
    let is_elsewhere = finder.site.classless.overlapping(span).next().is_some();
    let why = of_both_ends(&|address| above(name_of(address.into()).view()));
    why.or_else(|| of_both_ends(&behind_alias).filter(|_| is_small)).filter(|_| !is_elsewhere)
}

/// Warns of a pool from a customer list if the zone file overrides half or more of its addresses. Fewer overrides are
/// assumed to be deliberate.
fn mostly_overridden(finder: &mut Finder<'_>, view: &View<'_>) {
    let mut taken = BTreeMap::<&Place, (&SitePool, u128, Name)>::new();
    for (name, rrsets) in view.store.names() {
        let answers = rrsets.get(Rtype::PTR).or(rrsets.get(Rtype::CNAME)).is_some();
        let Some(pool) = view.synth.pools.behind(name.view()).filter(|pool| answers && pool.is_listed())
        else {
            continue;
        };
        let made = view.synth.find(name.view(), finder.now);
        if made
            .records
            .rrsets()
            .get(Rtype::PTR)
            .is_some_and(|made| !finder.leads_to(name.view(), Rtype::PTR, made.first()))
        {
            taken.entry(&pool.rule.place).or_insert((pool, 0, name)).1 += 1;
        }
    }
    for (place, (pool, count, first)) in taken {
        let span = pool.span();
        let is_most = 2 * count > number(span.last()) - number(span.first());
        if let Some(why) = hidden(view, first.view(), Rtype::PTR)
            .filter(|_| is_most && hidden_pointers(finder, pool).is_none())
        {
            let cause = format_args!(
                "the PTR records of {count} of the addresses in {span} are not served; for the first, {why}"
            );
            finder.warn(place, "rows whose PTR record is not served", cause);
        }
    }
}

/// Whether the PTR record of `address` is a pool's, and gives `name`.
fn is_named_by_pool(finder: &Finder<'_>, address: IpAddr, name: NameRef<'_>) -> bool {
    let Some(owner) = finder.site.classless.pointer_owners(address).next() else { return false };
    let Some(Found::Node(node)) = finder.view(owner.view()).map(|view| view.find(owner.view())) else {
        return false;
    };
    node.rule_for(Rtype::PTR).and(node.get(Rtype::PTR)).is_some_and(|pointer| pointer.first() == name.wire())
}

/// The pool that has `name` or names below it, and the address that it gives `name`.
fn pool_at<'s>(finder: &Finder<'s>, name: NameRef<'_>) -> Option<(&'s Rule, Option<IpAddr>)> {
    let made = finder.site.synth.find(name, finder.now);
    let record = [Rtype::A, Rtype::AAAA].into_iter().find_map(|rtype| made.records.rrsets().get(rtype));
    Some((
        made.rule.filter(|rule| rule.kind == SchemeKind::Pool)?,
        record.and_then(|record| layout::address(record.first())),
    ))
}

/// Warns of a static address record or alias at a name that a pool's PTR record gives to another address.
fn overridden(
    finder: &mut Finder<'_>,
    name: NameRef<'_>,
    (pool, address): (&Rule, IpAddr),
    rrsets: Rrsets<'_>,
    place: impl Fn(Rrset<'_>) -> Option<Place>,
) {
    let (rtype, data) = layout::address_record(address);
    let Some(rrset) = rrsets.get(Rtype::CNAME).or(rrsets.get(rtype)) else { return };
    let is_lost = rrset.records().all(|own| own != data) && !finder.leads_to(name, rtype, &data);
    if let Some(place) = place(rrset).filter(|_| is_lost && is_named_by_pool(finder, address, name)) {
        let effect =
            if rrset.rtype == rtype { "gives that name another address" } else { "alias hides that name" };
        let cause = format_args!(
            "{address} is not forward-confirmed: the pool at {} names it {name}, and this {effect}",
            pool.place
        );
        finder.warn(&place, "records that take over a pool's name", cause);
    }
}

/// Checks a name in the zone file that is also a pool's name, or is above a pool's names. `checked` has the cuts and
/// DNAMEs above a whole pool, which [`whole_pool`] has dealt with.
fn name_in_file(
    finder: &mut Finder<'_>,
    view: &View<'_>,
    name: NameRef<'_>,
    (pool, address): (&Rule, Option<IpAddr>),
    rrsets: Rrsets<'_>,
    checked: &HashSet<Name>,
) {
    let is_served_here = || finder.site.zones.get(name).is_some();
    let cut = rrsets.get(Rtype::NS).filter(|_| !is_served_here());
    let hider = cut
        .or(rrsets.get(Rtype::DNAME).filter(|_| address.is_none()))
        .filter(|_| !checked.contains(&name.to_name()));
    match (hider.and_then(|hider| Some((hider.rtype, view.store.place(hider.line)?))), address) {
        (Some((rtype, place)), _) => {
            let cause = format_args!(
                "this {rtype} record hides names of the pool at {}, which are then not forward-confirmed",
                pool.place
            );
            finder.warn(&place, UNCONFIRMED, cause);
        }
        (None, Some(address)) if pool.is_listed && rrsets.get(Rtype::CNAME).is_none() => {
            finder::warn_if_row_adds_type(finder, view, name, layout::address_type(address), &pool.place);
        }
        _ => {}
    }
}
