//! Finds the names with static records inside a prefix, at a cost that does not grow with the rest of the zone.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

use super::scope::{Scope, unserved};
use crate::changes::request::Refusal;
use crate::config::client::{Allow, addresses_of};
use crate::dns::reverse::{ZoneName, is_reverse, name_of, prefix_of, zones_of};
use crate::dns::{Name, NameRef, Rrsets, Rtype, Span};
use crate::site::Zone;
use crate::zone::store::Store;

pub struct Inside<'s> {
    scope: Scope<'s>,
    prefix: IpNet,
    names: Allow,
    /// The zones that can have a name inside the prefix, in the order of their addresses.
    pub zones: Vec<&'s Zone>,
}

/// An address with a PTR record or an alias, or a delegation. Items sort by their first address, and a delegation sorts
/// before an address.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    pub first: IpAddr,
    pub what: What,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum What {
    /// The name of the cut, in wire format.
    Delegation(Vec<u8>),
    Address,
}

impl<'s> Inside<'s> {
    pub fn new(scope: Scope<'s>, prefix: IpNet) -> Result<Self, Refusal> {
        scope.check_prefix(prefix)?;
        let (names, classless) = (Allow::new([ZoneName::Prefix(prefix)]), &scope.site.classless);
        let zones =
            scope.site.zones.values().filter(|zone| names.reaches(zone.config.apex.view(), classless));
        let mut zones: Vec<_> = zones.map(|zone| &**zone).collect();
        zones.sort_by_cached_key(|zone| {
            (addresses_of(zone.config.apex.view(), classless), zone.config.apex.wire())
        });
        zones.iter().try_for_each(|zone| scope.check_zone(zone))?;
        if zones.is_empty() { Err(unserved(prefix)) } else { Ok(Self { scope, prefix, names, zones }) }
    }

    pub fn holds(&self, name: NameRef<'_>) -> bool {
        self.names.holds(name, &self.scope.site.classless) && self.scope.holds(name)
    }

    /// The names in one of a zone's stores that are inside the prefix.
    pub fn names_in(&self, store: &'s Store) -> impl Iterator<Item = (Name, Rrsets<'s>)> {
        let tops = self.roots(store).into_iter().map(name_of).chain(self.blocks_elsewhere(store));
        let all = tops.flat_map(move |top| store.names_within(top.view(), top.view()));
        all.filter(|(name, _)| self.holds(name.view()))
    }

    /// The prefixes, in order, under whose reverse names lie all of the store's records for the prefix. An RFC 2317 cut
    /// is a sibling of its addresses' names, so an IPv4 prefix longer than /24 is widened to its /24.
    fn roots(&self, store: &Store) -> Vec<IpNet> {
        let whole = match self.prefix {
            IpNet::V4(v4) if v4.prefix_len() > 24 => IpNet::new_assert(v4.addr().into(), 24).trunc(),
            other => other,
        };
        match prefix_of(store.apex()) {
            Some(of_zone) if whole.contains(&of_zone) => vec![of_zone],
            _ => zones_of(whole)
                .into_iter()
                .filter(|part| name_of(*part).view().is_within(store.apex()))
                .collect(),
        }
    }

    /// The store's RFC 2317 blocks of the prefix that are not below [`Self::roots`].
    fn blocks_elsewhere(&self, store: &Store) -> Vec<Name> {
        let is_elsewhere = |block: &Name| {
            block.view() == store.apex() || !is_reverse(block.view()) && block.view().is_within(store.apex())
        };
        self.scope
            .site
            .classless
            .overlapping(self.prefix.into())
            .map(|block| block.apex)
            .filter(is_elsewhere)
            .collect()
    }

    /// The subtrees that hold the store's records for the prefix, starting at the address `from`, in address order. For
    /// IPv4 each subtree is at most a /24, since decimal labels do not sort as numbers.
    fn branches(&self, store: &'s Store, from: IpAddr) -> impl Iterator<Item = Name> + use<'s> {
        let mut waiting = self.roots(store);
        waiting.reverse();
        let next = move || loop {
            let part = waiting.pop()?;
            let top = name_of(part);
            if part.broadcast() < from || store.names_within(top.view(), top.view()).next().is_none() {
                continue;
            }
            if part.addr().is_ipv6() || part.prefix_len() >= 24 {
                return Some(top);
            }
            let start = waiting.len();
            waiting.extend(part.subnets(part.prefix_len() + 8).into_iter().flatten());
            waiting[start..].reverse();
        };
        self.blocks_elsewhere(store).into_iter().chain(std::iter::from_fn(next))
    }

    /// The IPv4 delegations of a /16 or a /8, which [`Self::branches`] skips.
    fn upper_names(&self, store: &'s Store) -> Vec<(Name, Rrsets<'s>)> {
        let within =
            prefix_of(store.apex()).filter(|of_zone| self.prefix.contains(of_zone)).unwrap_or(self.prefix);
        let lengths = [8, 16].into_iter().filter(|_| within.addr().is_ipv4());
        let names = lengths.flat_map(|length| within.subnets(length).into_iter().flatten()).map(name_of);
        let names = names.filter(|name| name.view().is_within(store.apex()) && self.holds(name.view()));
        names.map(|name| (name, store.glue(name.view()))).filter(|(_, rrsets)| !rrsets.0.is_empty()).collect()
    }

    /// Returns one page of items, starting at `from`, and the address at which the next page starts. Items with the
    /// same first address stay together, so there can be a few more than `limit`.
    pub fn page(&self, from: IpAddr, limit: usize) -> (Vec<Item>, Option<IpAddr>) {
        let mut found = BTreeSet::new();
        for store in self.zones.iter().flat_map(|zone| [Some(&zone.store), zone.listed.as_ref()]).flatten() {
            let items = |(name, rrsets): (Name, Rrsets<'_>)| {
                self.item(store, name, rrsets).filter(|item| item.first >= from)
            };
            found.extend(self.upper_names(store).into_iter().filter_map(items));
            // Whatever lies past this address is not on the page, and does not start the next one.
            let mut end = page_end(&found, limit);
            for top in self.branches(store, from) {
                let first = addresses_of(top.view(), &self.scope.site.classless).map(Span::first);
                if first.zip(end).is_some_and(|(first, end)| first > end) {
                    break;
                }
                if from.is_ipv4() {
                    found.extend(store.names_within(top.view(), top.view()).filter_map(items));
                } else {
                    let start = Some(highest_name(from))
                        .filter(|start| start.view().is_within(top.view()))
                        .unwrap_or(top);
                    // At most 32 delegations, one for each nibble, can start at the same address.
                    found.extend(
                        store.names_within(top.view(), start.view()).filter_map(items).take(limit + 34),
                    );
                }
                end = page_end(&found, limit);
            }
        }
        let next = page_end(&found, limit);
        (found.into_iter().take_while(|item| next.is_none_or(|next| item.first < next)).collect(), next)
    }

    fn item(&self, store: &Store, name: Name, rrsets: Rrsets<'_>) -> Option<Item> {
        let span =
            addresses_of(name.view(), &self.scope.site.classless).filter(|_| self.holds(name.view()))?;
        let has = |rtype| rrsets.get(rtype).is_some();
        let what = if has(Rtype::NS) && name.view() != store.apex() {
            What::Delegation(name.wire().into())
        } else if span.last_offset() == 0 && (has(Rtype::PTR) || has(Rtype::CNAME)) {
            What::Address
        } else {
            return None;
        };
        Some(Item { first: span.first(), what })
    }
}

/// Where the next page starts: the first address after that of item number `limit`.
fn page_end(found: &BTreeSet<Item>, limit: usize) -> Option<IpAddr> {
    let mut rest = found.iter().skip(limit.saturating_sub(1)).map(|item| item.first);
    let last = rest.next()?;
    rest.find(|first| *first > last)
}

/// The shortest reverse name whose addresses start with this IPv6 address.
fn highest_name(address: IpAddr) -> Name {
    let zero_bits = crate::dns::span::number(address).trailing_zeros() as u8;
    name_of(IpNet::new_assert(address, (128 - zero_bits).next_multiple_of(4)))
}
