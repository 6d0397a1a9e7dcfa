//! Pools that name addresses for which the site has no reverse zone.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::finder::Finder;
use crate::dns::reverse::{name_of, prefix_of};
use crate::dns::{NameRef, Rtype, Span};
use crate::files::Place;
use crate::site::snapshot::Site;
use crate::synth::pool::SitePool;

pub fn find(finder: &mut Finder<'_>) {
    let site = finder.site;
    let is_inside_one_zone =
        |pool: &SitePool| site.zone_for(name_of(pool.span().hull()).view(), Rtype::PTR).is_some();
    if site.synth.pools.all().all(|pool| !pool.makes_pointers() || is_inside_one_zone(pool)) {
        return;
    }
    let [of_tables, of_lists] = [false, true].map(|is_listed| served(site, is_listed));
    // For each pool: its first addresses outside the zones, and whether it has any inside.
    let mut pools = BTreeMap::<&Place, (&SitePool, Option<Span>, bool)>::new();
    for (run, pool) in site.synth.pools.with_pointers() {
        if pool.classless().is_none() && !is_inside_one_zone(pool) {
            let served = if pool.is_listed() { &of_lists } else { &of_tables };
            let (_, outside, is_served) = pools.entry(&pool.rule.place).or_insert((pool, None, false));
            let gap = first_gap(run, served);
            *is_served |= gap != Some(run);
            *outside = outside.or(gap);
        }
    }
    // A pool that has no reverse zone at all already gets a warning when it is loaded.
    for (place, (pool, outside, _)) in pools.into_iter().filter(|(_, (.., is_served))| *is_served) {
        if let Some(outside) = outside {
            let cause = format_args!(
                "the pool {} names addresses outside every served reverse zone, such as {outside}, which get no PTR record; add their zone, or leave them out of the pool",
                pool.span()
            );
            finder.warn(place, "pools that reach outside the reverse zones", cause);
        }
    }
}

/// The addresses that can get a PTR record from a pool, in order. No two of the spans overlap.
fn served(site: &Site, is_listed: bool) -> Vec<Span> {
    let whole: [(_, [IpAddr; 2]); 2] = [
        (NameRef::IN_ADDR_ARPA, [Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::BROADCAST.into()]),
        (NameRef::IP6_ARPA, [Ipv6Addr::UNSPECIFIED.into(), Ipv6Addr::from_bits(u128::MAX).into()]),
    ];
    let whole = whole.into_iter().filter(|(top, _)| site.zones.enclosing(*top).next().is_some());
    let blocks =
        site.classless.all().iter().filter(|block| block.takes_pools || is_listed).map(|block| block.span);
    let zones = site.config.zones.iter().filter_map(|zone| prefix_of(zone.apex.view())).map(Span::from);
    let mut spans: Vec<_> =
        zones.chain(blocks).chain(whole.filter_map(|(_, [first, last])| Span::new(first, last))).collect();
    spans.sort();
    spans.dedup_by(|later, earlier| {
        let joined =
            Span::new(earlier.first(), earlier.last().max(later.last())).filter(|_| earlier.overlaps(*later));
        joined.map(|joined| *earlier = joined).is_some()
    });
    spans
}

/// The first addresses of `run` that none of `served` has.
fn first_gap(mut run: Span, served: &[Span]) -> Option<Span> {
    for span in &served[served.partition_point(|span| span.last() < run.first())..] {
        if span.first() > run.first() {
            return Some(run.before(span.first()).unwrap_or(run));
        }
        run = run.after(span.last())?;
    }
    Some(run)
}
