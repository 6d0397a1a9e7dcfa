//! The questions whose answers a site and a server must agree on.

use std::net::IpAddr;

use super::pools::trials;
use crate::adopt::old::OldZones;
use crate::adopt::zone_text::is_carried_over;
use crate::dns::reverse::{name_in_classless, name_of, prefix_of};
use crate::dns::{Name, Rtype, Span, Time, layout};
use crate::site::{Site, Zone};
use crate::synth::pool::SitePool;
use crate::zone::lookup::Found;

pub type Question = (Name, Rtype);

/// Larger IPv4 pools are sampled like IPv6 ones. Only one that makes no PTR records can be that large.
const MAX_WHOLE_POOL: u128 = 1 << 24;
/// Every address of an IPv6 pool up to this size is queried.
const MAX_WHOLE_IPV6: u128 = 4096;
/// How many addresses are queried in a customer's IPv6 prefix, or in an IPv6 reverse zone.
const FEW: usize = 8;

/// A question for each static RRset that the zone serves. At a delegation it also asks for the SOA record, which shows
/// whether the other server has the child zone too.
pub fn written<'s>(site: &'s Site, zone: &'s Zone, now: Time) -> impl Iterator<Item = Question> {
    let (view, _) = site.view(zone, now);
    let names = zone.listed.iter().chain([&zone.store]).flat_map(|store| store.names());
    names.flat_map(move |(name, rrsets)| {
        let mut types: Vec<_> = rrsets.map(|rrset| rrset.rtype).collect();
        match view.find(name.view()) {
            Found::Node(_) => types.retain(|rtype| is_carried_over(view.apex(), name.view(), *rtype)),
            Found::Cut { owner, .. } if owner == name.view() => {
                types = vec![Rtype::NS, Rtype::DS, Rtype::SOA]
            }
            _ => types.clear(),
        }
        types.into_iter().map(move |rtype| (name, rtype))
    })
}

/// The answers that a transfer shows only as a script.
pub fn scripts(copies: &OldZones) -> impl Iterator<Item = Question> {
    let scripts = copies.all().iter().flat_map(|copy| &copy.scripts);
    scripts.flat_map(|script| script.types().into_iter().map(|rtype| (script.owner, rtype)))
}

/// The PTR record of each IPv4 address of a reverse zone, or of a few IPv6 ones, unless it is written out or delegated.
pub fn addresses<'s>(site: &'s Site, zone: &'s Zone, now: Time) -> impl Iterator<Item = Question> {
    let (apex, (view, _)) = (zone.config.apex, site.view(zone, now));
    let blocks = site.classless.all().iter().filter(move |block| block.apex == apex);
    let in_blocks =
        blocks.flat_map(|block| every(block.span)).filter_map(move |own| name_in_classless(apex.view(), own));
    let span = prefix_of(apex.view()).filter(|prefix| prefix.prefix_len() >= 8).map(Span::from);
    let plain =
        span.into_iter().flat_map(|span| if span.first().is_ipv4() { every(span) } else { few(span) });
    let is_open = move |name: &Name| {
        site.zone_for(name.view(), Rtype::PTR).is_some_and(|holder| holder.config.apex == apex)
            && match view.find(name.view()) {
                Found::Node(node) => {
                    node.is_from_wildcard
                        || node.statics.get(Rtype::PTR).or(node.statics.get(Rtype::CNAME)).is_none()
                }
                Found::Missing { .. } => true,
                Found::Cut { .. } | Found::Dname { .. } => false,
            }
    };
    plain
        .map(|address| name_of(address.into()))
        .chain(in_blocks)
        .filter(is_open)
        .map(|name| (name, Rtype::PTR))
}

/// The pools' records that [`addresses`] does not cover: forward records, and IPv6 PTR records.
pub fn pools(site: &Site) -> impl Iterator<Item = Question> {
    site.synth.pools.all().flat_map(|pool| {
        let span = pool.span();
        let addresses: Addresses = match span.first() {
            IpAddr::V4(_) if span.last_offset() < MAX_WHOLE_POOL => every(span),
            IpAddr::V6(_) if pool.is_listed() => few(span),
            _ if span.last_offset() < MAX_WHOLE_IPV6 => every(span),
            _ => Box::new(trials(span)),
        };
        addresses.flat_map(move |address| {
            let pointer =
                (address.is_ipv6() && pool.makes_pointers()).then(|| (name_of(address.into()), Rtype::PTR));
            pointer.into_iter().chain(forward(pool, address))
        })
    })
}

/// For every address of every pool, excluded or not: both its records, and the name above its host name.
pub fn pools_in_full(site: &Site) -> impl Iterator<Item = Question> {
    site.synth.pools.all().flat_map(move |pool| {
        every(pool.span()).flat_map(move |address| {
            let pointers = site.classless.pointer_owners(address).map(|owner| (owner, Rtype::PTR));
            let host = forward(pool, address);
            let above = host.and_then(|(name, rtype)| Some((name.view().parent()?.to_name(), rtype)));
            pointers.chain(host).chain(above)
        })
    })
}

fn forward(pool: &SitePool, address: IpAddr) -> Option<Question> {
    Some((pool.makes_addresses().then(|| pool.name_of(address))??, layout::address_type(address)))
}

type Addresses = Box<dyn Iterator<Item = IpAddr> + Send>;

fn every(span: Span) -> Addresses {
    Box::new((0..=span.last_offset()).filter_map(move |offset| span.nth(offset)))
}

fn few(span: Span) -> Addresses {
    let step = (span.last_offset() / FEW as u128).max(1);
    Box::new((0..FEW as u128).filter_map(move |count| span.nth(1 + count * step)))
}
