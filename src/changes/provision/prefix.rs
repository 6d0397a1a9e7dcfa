//! Delegates a prefix, or removes all records inside a prefix.

use std::collections::HashSet;

use ipnet::IpNet;

use super::edits::Edits;
use super::inside::Inside;
use super::scope::{Lookup, Scope, targets, unserved};
use crate::changes::request::{Edit, Kind, Refusal, Request};
use crate::customers::list::Delegation;
use crate::dns::reverse::{classless_span, name_in_classless, name_of};
use crate::dns::{Name, Rrsets, Rtype};
use crate::site::Zone;
use crate::zone::store::{Position, Role};

/// The most names that one request may touch. A request is held in memory whole, and all others wait for it.
const MAX_NAMES: usize = 100_000;

pub struct Delegating {
    pub prefix: IpNet,
    pub servers: Vec<Name>,
    pub ds: Vec<Vec<u8>>,
    pub ttl: Option<u32>,
}

impl Delegating {
    pub fn plan(&self, scope: Scope<'_>) -> Result<Vec<Request>, Refusal> {
        let (prefix, inside) = (self.prefix, Inside::new(scope, self.prefix)?);
        let is_served = |name: &Name| matches!(scope.look_up(name.view()), Lookup::Records(..));
        let zones = inside.zones.iter().map(|zone| zone.config.apex).filter(|apex| inside.holds(apex.view()));
        let blocks =
            scope.site.classless.overlapping(prefix.into()).map(|block| block.apex).filter(is_served);
        if let Some(zone) = zones.chain(blocks).next() {
            let reason = format_args!(
                "{prefix} overlaps the zone {zone} of this server, so only that zone's parent can delegate it"
            );
            return Err(Kind::Invalid.because(reason));
        }
        let classless = self.present_block(scope).map(|block| block.wire().into());
        let row = Delegation { prefix, servers: Box::default(), ds: None, classless, has_cut: true, line: 0 };
        let cuts: Vec<_> = row.cuts().collect();
        if cuts.len() > 1 && !self.ds.is_empty() {
            let reason = format_args!(
                "{prefix} is {} zones, and each has a DS of its own; delegate them one by one",
                cuts.len()
            );
            return Err(Kind::Invalid.because(reason).at("ds"));
        }
        let mut edits = Edits::default();
        each_name(&inside, |zone, owner, _| clear(scope, zone, owner, &self.servers, &mut edits))?;
        for cut in &cuts {
            let zone = self.parent(scope, cut)?;
            let ttl = scope.ttl(self.ttl, zone.layers().glue(cut.view()).get(Rtype::NS))?;
            self.servers.iter().for_each(|server| edits.add(zone, *cut, Rtype::NS, ttl, server.wire()));
            self.ds.iter().for_each(|data| edits.add(zone, *cut, Rtype::DS, ttl, data));
            for alias in row.aliases() {
                let target = alias.view().labels().next().and_then(|octet| cut.view().child(octet));
                target.iter().for_each(|target| edits.add(zone, alias, Rtype::CNAME, ttl, target.wire()));
            }
        }
        Ok(edits.requests)
    }

    /// The RFC 2317 zone to which exactly this prefix is delegated now. Its name is reused, since the customer's
    /// servers have a zone of that name.
    fn present_block(&self, scope: Scope<'_>) -> Option<Name> {
        let first = name_of(self.prefix.network().into());
        let Lookup::Alias(_, Some(target)) = scope.look_up(first.view()) else { return None };
        let block = target.view().parent().filter(|block| classless_span(*block) == Some(self.prefix.into()));
        block.filter(|_| self.prefix.prefix_len() > 24).map(|block| block.to_name())
    }

    /// The zone in which to put the cut. Fails if the delegation would not work there.
    fn parent<'s>(&self, scope: Scope<'s>, cut: &Name) -> Result<&'s Zone, Refusal> {
        let prefix = self.prefix;
        let zone =
            scope.zone_of(cut.view()).ok_or_else(|| unserved(format_args!("the name above {prefix}")))?;
        if let Position::Hidden(Role::Cut | Role::Dname, ..) = zone.layers().position(cut.view()) {
            return Err(
                Kind::Conflict.because(format_args!("{prefix} is inside a prefix that is already delegated"))
            );
        }
        // A change overrides a customer list type by type. So the list's DS would still be served, and would not match
        // the new servers' keys.
        if self.ds.is_empty()
            && zone.listed.as_ref().is_some_and(|listed| listed.glue(cut.view()).get(Rtype::DS).is_some())
        {
            let reason = format_args!(
                "a customer list has a DS for {prefix}, which would still be served; \
                 give a DS here too, or remove that row"
            );
            return Err(Kind::Conflict.because(reason).at("ds"));
        }
        Ok(zone)
    }
}

pub fn unset_prefix(scope: Scope<'_>, prefix: IpNet) -> Result<Vec<Request>, Refusal> {
    let (inside, mut edits) = (Inside::new(scope, prefix)?, Edits::default());
    let wider = wider_block(scope, prefix);
    each_name(&inside, |zone, owner, rrsets| {
        // Keep the delegation of a child zone that this server also serves, or that zone would become unreachable.
        let is_above = |other: &&Zone| other.config.apex.view().is_within(owner.view());
        if owner != zone.config.apex && rrsets.get(Rtype::NS).is_some() && inside.zones.iter().any(is_above) {
            return;
        }
        // Remove the name servers' addresses inside the prefix too. Only the delegation shows that they belong to this
        // customer.
        edits.drop_forward(scope, rrsets.get(Rtype::NS), prefix, &[]);
        let alias = rrsets.get(Rtype::CNAME).zip(scope.address_at(&owner));
        let Some((alias, address)) = alias else { return clear(scope, zone, owner, &[], &mut edits) };
        let home = targets(Some(alias))
            .find(|target| scope.pointer_owners(address).is_ok_and(|owners| owners.contains(target)));
        match (home, wider.and_then(|block| name_in_classless(block.view(), address))) {
            // The operator's alias says where the address's PTR record is kept. The alias stays, for the next
            // customer's record.
            (Some(home), _) => edits.unset_pointer(scope, home, address),
            (None, Some(target)) if targets(Some(alias)).any(|own| own == target) => {}
            (None, target) => {
                clear(scope, zone, owner, &[], &mut edits);
                let ttl = scope.ttl(None, Some(alias)).unwrap_or_default();
                target.iter().for_each(|target| edits.add(zone, owner, Rtype::CNAME, ttl, target.wire()));
            }
        }
    })?;
    Ok(edits.requests)
}

/// The smallest RFC 2317 delegation in the zone's own records that covers the prefix and more. Like a wider IPv6
/// delegation, it stays in force when a part of it is emptied.
fn wider_block(scope: Scope<'_>, prefix: IpNet) -> Option<Name> {
    let above = name_of(
        IpNet::new(prefix.addr(), 24).ok().filter(|_| prefix.addr().is_ipv4() && prefix.prefix_len() > 24)?,
    );
    let names = scope.zone_of(above.view())?.store.names_within(above.view(), above.view());
    let cuts = names
        .filter(|(_, rrsets)| rrsets.get(Rtype::NS).is_some())
        .filter_map(|(name, _)| Some((classless_span(name.view())?, name)));
    cuts.filter(|(span, _)| span.contains(prefix) && *span != prefix.into())
        .min_by_key(|(span, _)| span.last_offset())
        .map(|(_, name)| name)
}

/// Calls `visit` for each name inside the prefix that has records or notes.
fn each_name<'s>(
    inside: &Inside<'s>,
    mut visit: impl FnMut(&'s Zone, Name, Rrsets<'s>),
) -> Result<(), Refusal> {
    let mut seen = HashSet::new();
    for zone in &inside.zones {
        for (owner, _) in
            [Some(&zone.store), zone.notes()].into_iter().flatten().flat_map(|store| inside.names_in(store))
        {
            if seen.insert((zone.config.apex.wire(), owner.wire().to_vec())) {
                visit(zone, owner, zone.store.glue(owner.view()));
            }
            if seen.len() > MAX_NAMES {
                return Err(Kind::Invalid
                    .because("the prefix has more than 100,000 names; split it into smaller prefixes"));
            }
        }
    }
    Ok(())
}

/// Deletes a name, and the forward records of its PTR records, apart from those of the names in `kept`.
fn clear(scope: Scope<'_>, zone: &Zone, owner: Name, kept: &[Name], edits: &mut Edits) {
    if let Some(address) = scope.address_at(&owner) {
        edits.drop_forward(scope, zone.store.glue(owner.view()).get(Rtype::PTR), address.into(), kept);
    }
    edits.push(zone, owner, Edit::DeleteName);
}
