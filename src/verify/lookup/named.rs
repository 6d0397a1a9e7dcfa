//! The addresses that have a given name, and the named addresses inside a prefix.

use std::fmt;

use ipnet::IpNet;
use serde::Serialize;

use super::places::Places;
use crate::changes::provision::inside::{Inside, What};
use crate::changes::provision::{Lookup, Scope, targets};
use crate::config::client::{ClientConfig, addresses_of};
use crate::dns::reverse::prefix_of;
use crate::dns::{Name, Rtype, Span};
use crate::site::Site;

const PAGE: usize = 10_000;

#[derive(Serialize)]
pub struct Named {
    /// One address. For a wildcard, or a pool that gives all its addresses one name, this is a prefix or a range.
    address: String,
    names: Vec<String>,
    places: Vec<String>,
    #[serde(skip)]
    span: Option<Span>,
}

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is named {}", self.address, self.names.join(" and "))?;
        if self.places.is_empty() { Ok(()) } else { write!(f, ", from {}", self.places.join(", ")) }
    }
}

fn label(span: Span) -> String {
    if span.last_offset() == 0 { span.first().to_string() } else { span.to_string() }
}

/// One entry for each owner name that has PTR records, sorted by address. An address whose two owner names agree is
/// listed once.
fn read(scope: Scope<'_>, owners: &[(Option<Span>, Name)]) -> Vec<Named> {
    let places = Places::new(scope.site, owners.iter().map(|(_, owner)| *owner));
    let named = |(span, owner): &(Option<Span>, Name)| {
        let Lookup::Records(_, node) = scope.look_up(owner.view()) else { return None };
        let names = targets(Some(node.get(Rtype::PTR)?)).map(|name| name.to_string()).collect();
        let address = span.map_or_else(|| owner.to_string(), label);
        Some(Named { address, names, places: places.of(owner, Rtype::PTR, Rtype::PTR), span: *span })
    };
    let mut all: Vec<_> = owners.iter().filter_map(named).collect();
    all.sort_by_key(|named| named.span);
    all.dedup_by(|a, b| (&a.address, &a.names) == (&b.address, &b.names));
    all
}

/// The addresses whose PTR record is `host`.
pub fn with_name(site: &Site, host: &Name) -> Vec<Named> {
    let stores = site.zones().flat_map(|zone| zone.listed.iter().chain([&zone.store]));
    let span_of = |owner: &Name| match owner.view().parent().filter(|_| owner.view().is_wildcard()) {
        Some(above) => prefix_of(above).map(Span::from),
        None => addresses_of(owner.view(), &site.classless),
    };
    let mut owners: Vec<_> = stores
        .flat_map(|store| store.pointers_to(host.view()))
        .map(|owner| (span_of(&owner), owner))
        .collect();
    let (single, shared): (Vec<_>, Vec<_>) =
        site.synth.pools.with_name(host.view()).partition(|(span, _)| span.last_offset() == 0);
    for (span, _) in single {
        owners.extend(site.classless.pointer_owners(span.first()).map(|owner| (Some(span), owner)));
    }
    let (client, text) = (ClientConfig::unrestricted(String::new()), host.to_string());
    let mut all = read(Scope::new(site, &client), &owners);
    // Another record can override the one that was found.
    all.retain(|named| named.names.contains(&text));
    all.extend(shared.into_iter().map(|(span, pool)| Named {
        address: label(span),
        names: vec![text.clone()],
        places: vec![pool.rule.place.to_string()],
        span: Some(span),
    }));
    all
}

/// The addresses in a prefix that have a static PTR record. The search stops once it has found more than `enough`.
pub fn inside(site: &Site, prefix: IpNet, enough: usize) -> Vec<Named> {
    let client = ClientConfig::unrestricted(String::new());
    let scope = Scope::new(site, &client);
    let Ok(inside) = Inside::new(scope, prefix) else { return Vec::new() };
    let has_name = |owner: &Name| matches!(scope.look_up(owner.view()), Lookup::Records(_, node) if node.statics.get(Rtype::PTR).is_some());
    let (mut owners, mut next) = (Vec::new(), Some(prefix.network()));
    while let Some(from) = next.filter(|_| owners.len() <= enough) {
        let items;
        (items, next) = inside.page(from, PAGE);
        for address in items.iter().filter(|item| item.what == What::Address).map(|item| item.first) {
            let owner = scope.pointer_owners(address).into_iter().flatten().rfind(has_name);
            owners.extend(owner.map(|owner| (Some(address.into()), owner)));
        }
    }
    read(scope, &owners)
}
