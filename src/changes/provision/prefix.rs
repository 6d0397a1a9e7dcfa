//! Delegates a prefix, and takes away all that is inside one.

use std::collections::HashSet;

use ipnet::IpNet;

use super::edits::Edits;
use super::inside::Inside;
use super::scope::{Lookup, Scope, targets, unserved};
use crate::changes::request::{Edit, Kind, Refusal, Request};
use crate::config::client::addresses_of;
use crate::customers::list::Delegation;
use crate::dns::{Name, Rtype};
use crate::site::Zone;
use crate::zone::store::{Position, Role};

/// A request is held in memory whole, and all others wait for it.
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
        if let Some(zone) = inside.zones.iter().find(|zone| inside.holds(zone.config.apex.view())) {
            let reason = format_args!(
                "{prefix} holds the zone {} of this server, so it cannot be delegated",
                zone.config.apex
            );
            return Err(Kind::Invalid.because(reason));
        }
        let row =
            Delegation { prefix, servers: Box::default(), ds: None, classless: None, has_cut: true, line: 0 };
        let cuts: Vec<_> = row.cuts().collect();
        if cuts.len() > 1 && !self.ds.is_empty() {
            let reason = format_args!(
                "{prefix} is {} zones, and each has a DS of its own; delegate them one by one",
                cuts.len()
            );
            return Err(Kind::Invalid.because(reason).at("ds"));
        }
        let mut edits = clear(scope, &inside)?;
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
        Ok(edits.0)
    }

    /// The zone that gets a cut, unless the cut would not work there.
    fn parent<'s>(&self, scope: Scope<'s>, cut: &Name) -> Result<&'s Zone, Refusal> {
        let prefix = self.prefix;
        let zone =
            scope.zone_of(cut.view()).ok_or_else(|| unserved(format_args!("the name above {prefix}")))?;
        if let Position::Hidden(Role::Cut | Role::Dname, ..) = zone.layers().position(cut.view()) {
            return Err(Kind::Conflict
                .because(format_args!("{prefix} lies inside a prefix that is delegated already")));
        }
        // A list shows through type by type, and its DS would not match the new servers' keys.
        if self.ds.is_empty()
            && zone.listed.as_ref().is_some_and(|listed| listed.glue(cut.view()).get(Rtype::DS).is_some())
        {
            let reason = format_args!(
                "a customer list has a DS for {prefix}, which would stay; give a DS here too, or remove that row"
            );
            return Err(Kind::Conflict.because(reason).at("ds"));
        }
        Ok(zone)
    }
}

pub fn unset_prefix(scope: Scope<'_>, prefix: IpNet) -> Result<Vec<Request>, Refusal> {
    Ok(clear(scope, &Inside::new(scope, prefix)?)?.0)
}

fn clear(scope: Scope<'_>, inside: &Inside<'_>) -> Result<Edits, Refusal> {
    let (mut edits, mut seen) = (Edits::default(), HashSet::new());
    for zone in &inside.zones {
        let stores = [Some(&zone.store), zone.notes()].into_iter().flatten();
        for (owner, _) in stores.flat_map(|store| inside.names_in(store)) {
            if leads_to_own_zone(scope, zone, &owner)
                || !seen.insert((zone.config.apex.wire(), owner.wire().to_vec()))
            {
                continue;
            }
            if seen.len() > MAX_NAMES {
                return Err(
                    Kind::Invalid.because("the prefix has more than 100,000 names; take it in smaller parts")
                );
            }
            if let Some(address) =
                addresses_of(owner.view(), &scope.site.classless).filter(|span| span.last_offset() == 0)
            {
                edits.drop_forward(
                    scope,
                    zone.store.glue(owner.view()).get(Rtype::PTR),
                    address.first(),
                    None,
                );
            }
            edits.push(zone, owner, Edit::DeleteName);
        }
    }
    Ok(edits)
}

/// Whether a name is the delegation of another zone of this server, or an RFC 2317 alias into one. That zone stays, and would be
/// cut off without it.
fn leads_to_own_zone(scope: Scope<'_>, zone: &Zone, owner: &Name) -> bool {
    let is_child = *owner != zone.config.apex && scope.site.zones.get(owner.view()).is_some();
    let is_served_block = |target: Name| {
        let block = target
            .view()
            .parent()
            .filter(|block| scope.site.classless.all().iter().any(|own| own.apex.view() == *block));
        block.is_some() && matches!(scope.look_up(target.view()), Lookup::Records(..))
    };
    is_child || targets(zone.store.glue(owner.view()).get(Rtype::CNAME)).any(is_served_block)
}
