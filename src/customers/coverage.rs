//! Whether the records that a row asks for fall inside the served zones.

use std::net::IpAddr;

use ipnet::IpNet;

use super::cells;
use super::list::{Delegation, Host};
use super::row::{Cells, Row, Warning};
use crate::config::Config;
use crate::config::list::Column;
use crate::dns::reverse::{label_bits, name_of, prefix_of};
use crate::dns::text::decimal_octet;
use crate::dns::{Name, NameMap, Span};
use crate::files::Place;
use crate::synth::Served;

pub struct Coverage<'a> {
    served: &'a Served,
    /// Zones that may be RFC 2317 zones but whose addresses are unknown, keyed by the reverse name of their /24.
    unknown_blocks: NameMap<Vec<(Name, &'a Place)>>,
}

/// How a row's records fit into the served zones.
#[derive(Default)]
pub struct Placement {
    /// Whether a served zone gets a record from the row, or one of `warnings` explains why not.
    pub is_inside: bool,
    /// How many names the row counts as, towards the limit on names.
    pub names: usize,
    pub warnings: Vec<Warning>,
}

impl<'a> Coverage<'a> {
    pub fn new(config: &'a Config, served: &'a Served) -> Self {
        let mut unknown_blocks = NameMap::default();
        for zone in &config.zones {
            let Some(network) = zone.apex.view().parent() else { continue };
            let Some(IpNet::V4(prefix)) = prefix_of(network).filter(|prefix| prefix.prefix_len() == 24)
            else {
                continue;
            };
            let is_known =
                served.classless.overlapping(IpNet::V4(prefix).into()).any(|known| known.apex == zone.apex);
            // A zone that is named by its prefix is that one address.
            if !is_known && zone.prefix.is_none() {
                unknown_blocks.get_or_insert(network, Vec::new).push((zone.apex, &zone.place));
            }
        }
        Self { served, unknown_blocks }
    }

    pub fn placement(&self, row: &Row) -> Placement {
        let mut placement = Placement::default();
        row.hosts.iter().for_each(|host| self.host(host, &mut placement));
        row.delegation.iter().for_each(|delegation| self.delegation(delegation, &mut placement));
        if let Some(pool) = &row.pool {
            let has_forward = || pool.makes_addresses() && pool.has_served_addresses(self.served);
            self.addresses(pool.span(), pool.has_served_pointers(self.served), has_forward, &mut placement);
        }
        placement
    }

    /// For a row that gives no records: whether its address or name could belong to a served zone.
    pub fn concerns(&self, cells: &Cells<'_>) -> bool {
        let name = cells.get(Column::Name).map(|text| cells::completed(text, cells.settings.domain.as_ref()));
        let is_served = |text: &str| text.parse::<Name>().is_ok_and(|name| self.served.contains(name.view()));
        // The name may be too long to parse, so try its suffixes. Its zone must be within the last 255 octets.
        let ends_in_zone = |name: &str| {
            let ends = name.match_indices('.').rev().take(128).map(|(at, _)| &name[at + 1..]);
            ends.chain([name]).any(is_served)
        };
        cells.span().is_none_or(|span| self.has_pointers(span))
            || name.is_some_and(|name| ends_in_zone(&name))
    }

    fn has_pointers(&self, span: Span) -> bool {
        self.served.has_reverse_names(span) || self.served.classless.overlapping(span).next().is_some()
    }

    fn host(&self, host: &Host, placement: &mut Placement) {
        let has_pointer = self
            .served
            .classless
            .pointer_owners(host.address)
            .any(|owner| self.served.contains(owner.view()));
        let has_forward = || host.has_forward && self.served.contains(host.name().view());
        self.addresses(host.address.into(), has_pointer, has_forward, placement);
        placement.names += 1 + usize::from(has_pointer);
    }

    fn addresses(
        &self,
        span: Span,
        has_pointers: bool,
        has_forward: impl Fn() -> bool,
        placement: &mut Placement,
    ) {
        let shown = || if span.first() == span.last() { span.first().to_string() } else { span.to_string() };
        // `has_pointers` cannot decide this for a pool: any zone below one of the pool's names makes it true, and an
        // RFC 2317 zone with unknown addresses is such a zone.
        let lacks_zone =
            || !self.served.contains(name_of(span.first().into()).view()) || span.first() != span.last();
        if let Some((zone, place)) = self.unknown_block(span).filter(|_| lacks_zone()) {
            let cause = format!(
                "the PTR records of {} are not in the zone {zone} at {place}, whose name does not show its addresses; \
                 give that block a [[pool]] with `classless = \"{}\"`",
                shown(),
                zone.view().bare()
            );
            placement.warnings.push(("rows whose PTR records are not in their RFC 2317 zone", cause));
            placement.is_inside = true;
        } else if has_pointers {
            placement.is_inside = true;
        } else if has_forward() {
            placement.is_inside = true;
            if is_private(span.first()) {
                let cause = format!(
                    "the private address {} is published under this name; to keep it out, pick the rows with `only`",
                    shown()
                );
                placement.warnings.push(("private addresses that are published", cause));
            }
        }
    }

    /// The RFC 2317 zone with unknown addresses that is probably meant to hold `span`, if no other zone holds it.
    fn unknown_block(&self, span: Span) -> Option<&(Name, &'a Place)> {
        let IpAddr::V4(first) = span.first() else { return None };
        // Return early: this runs for every row, and most sites have no such zones.
        self.unknown_blocks.values().next()?;
        let network = name_of(IpNet::new_assert(span.first(), 24));
        let blocks = self.unknown_blocks.get(network.view())?;
        if self.served.contains(network.view()) || self.served.classless.overlapping(span).next().is_some() {
            return None;
        }
        // A block that is named by a number starts there, and is no larger than that number's alignment allows.
        let start = |zone: &Name| decimal_octet(zone.view().labels().next()?);
        let can_hold = |start: u8| {
            first.octets()[3]
                .checked_sub(start)
                .is_some_and(|offset| u32::from(offset) < 1 << start.trailing_zeros())
        };
        blocks.iter().filter(|(zone, _)| start(zone).is_none_or(can_hold)).max_by_key(|(zone, _)| start(zone))
    }

    fn delegation(&self, row: &Delegation, placement: &mut Placement) {
        let prefix = row.prefix;
        if row.parent().is_some_and(|parent| self.served.contains(parent.view())) {
            placement.is_inside = true;
            placement.names +=
                1 << (prefix.prefix_len().next_multiple_of(label_bits(prefix)) - prefix.prefix_len());
        } else if self.served.contains(name_of(prefix).view())
            || self.served.classless.overlapping(prefix.into()).next().is_some()
        {
            let cause = format!(
                "{prefix} is not delegated: that needs records in the parent zone, which is not served here"
            );
            placement.warnings.push(("delegations that only a parent can make", cause));
            placement.is_inside = true;
        }
    }
}

/// RFC 1918, RFC 6598 and RFC 4193, and the loopback and link-local addresses.
fn is_private(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => {
            v4.is_private()
                || v4.is_loopback()
                || v4.is_link_local()
                || matches!(v4.octets(), [100, 64..128, ..])
        }
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_loopback() || v6.is_unicast_link_local(),
    }
}
