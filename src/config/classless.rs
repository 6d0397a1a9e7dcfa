//! Which addresses have their PTR records in an RFC 2317 zone.

use std::net::IpAddr;
use std::sync::Arc;

use super::schemes::PoolConfig;
use super::zone::ZoneConfig;
use crate::dns::reverse::{classless_span, name_in_classless, name_of};
use crate::dns::{Name, Span};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClasslessZone {
    /// Lies in one /24.
    pub span: Span,
    pub apex: Name,
    /// Whether the `[[zone]]` table names this zone by its prefix. Pools inside that prefix then
    /// need no `classless` key.
    pub takes_pools: bool,
}

/// The RFC 2317 zones, sorted by address. One zone can occur several times.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Classless(Vec<ClasslessZone>);

impl Classless {
    /// From the zones whose names show their addresses, and from the pools that name a zone.
    pub(super) fn new(zones: &[Arc<ZoneConfig>], pools: &[PoolConfig]) -> Self {
        let by_name = zones.iter().filter_map(|zone| {
            let span = classless_span(zone.apex.view())?;
            Some(ClasslessZone { span, apex: zone.apex, takes_pools: zone.prefix.is_some() })
        });
        let by_pool = pools.iter().filter_map(|pool| {
            let span = Some(pool.span.value)
                .filter(|span| span.first().is_ipv4() && span.hull().prefix_len() >= 24)?;
            Some(ClasslessZone { span, apex: pool.classless.as_ref()?.value, takes_pools: false })
        });
        let mut all: Vec<_> = by_name.chain(by_pool).collect();
        all.sort_by_key(|zone| (zone.span.first(), std::cmp::Reverse(zone.span.last())));
        Self(all)
    }

    pub fn all(&self) -> &[ClasslessZone] {
        &self.0
    }

    pub fn overlapping(&self, span: Span) -> impl Iterator<Item = &ClasslessZone> {
        let network = match span.first() {
            IpAddr::V4(v4) => IpAddr::V4((v4.to_bits() & !0xff).into()),
            v6 => v6,
        };
        let near = &self.0[self.0.partition_point(|zone| zone.span.first() < network)..];
        near.iter()
            .take_while(move |zone| zone.span.first() <= span.last())
            .filter(move |zone| zone.span.overlaps(span))
    }

    /// The owner names of an address's PTR record: first in its RFC 2317 zone, if it has one, then
    /// the usual reverse name.
    pub fn pointer_owners(&self, address: IpAddr) -> impl Iterator<Item = Name> + use<> {
        let inside = self.zone_of(address).and_then(|zone| name_in_classless(zone.apex.view(), address));
        inside.into_iter().chain([name_of(address.into())])
    }

    /// The innermost zone that has this address.
    pub fn zone_of(&self, address: IpAddr) -> Option<&ClasslessZone> {
        self.overlapping(address.into()).last()
    }
}
