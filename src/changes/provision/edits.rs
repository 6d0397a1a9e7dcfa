//! Gathers edits by zone.

use std::cell::OnceCell;
use std::collections::{BTreeSet, HashSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::scope::{Lookup, Scope, targets};
use crate::changes::notes::{NOTES, Note};
use crate::changes::request::{Edit, Request};
use crate::dns::{Name, Rrset, Rtype, layout};
use crate::site::Zone;

#[derive(Default)]
pub struct Edits {
    pub requests: Vec<Request>,
    /// The name servers of all of the site's zones.
    name_servers: OnceCell<HashSet<Name>>,
}

impl Edits {
    pub fn push(&mut self, zone: &Zone, owner: Name, edit: Edit) {
        let apex = zone.config.apex;
        match self.requests.iter_mut().rfind(|request| request.zone == apex) {
            Some(request) => request.edits.push((owner, edit)),
            None => {
                self.requests.push(Request { zone: apex, conditions: Vec::new(), edits: vec![(owner, edit)] })
            }
        }
    }

    pub fn add(&mut self, zone: &Zone, owner: Name, rtype: Rtype, ttl: u32, data: &[u8]) {
        self.push(zone, owner, Edit::Add { rtype, ttl, data: data.into() });
    }

    /// Replaces the notes of a name.
    pub fn set_notes(&mut self, zone: &Zone, owner: Name, notes: &[Note]) {
        let [old, new] = [&Note::all_at(zone, owner.view()), notes]
            .map(|all| BTreeSet::from_iter(all.iter().map(Note::encode)));
        old.difference(&new).for_each(|data| self.push(zone, owner, Edit::DeleteRecord(NOTES, data.clone())));
        new.difference(&old).for_each(|data| self.add(zone, owner, NOTES, 0, data));
    }

    /// Deletes an address's PTR record at `owner`, with its notes and its forward records.
    pub fn unset_pointer(&mut self, scope: Scope<'_>, owner: Name, address: IpAddr) {
        let Some(zone) = scope.zone_of(owner.view()) else { return };
        self.drop_forward(scope, zone.store.glue(owner.view()).get(Rtype::PTR), address.into(), &[]);
        self.push(zone, owner, Edit::DeleteRrset(Rtype::PTR));
        let mut notes = Note::all_at(zone, owner.view());
        notes.retain(|note| note.rtype != Rtype::PTR);
        self.set_notes(zone, owner, &notes);
    }

    /// Deletes the A and AAAA records that point from the names in `hosts` into `prefix`. It skips the names in `kept`,
    /// names outside `allow`, and the site's own name servers, without whose addresses whole zones would be
    /// unreachable.
    pub fn drop_forward(&mut self, scope: Scope<'_>, hosts: Option<Rrset<'_>>, prefix: IpNet, kept: &[Name]) {
        let rtype = layout::address_type(prefix.addr());
        for name in targets(hosts).filter(|name| !kept.contains(name) && scope.holds(name.view())) {
            let Lookup::Records(zone, _) = scope.look_up(name.view()) else { continue };
            let own = zone.store.glue(name.view()).get(rtype).filter(|_| zone.config.upstream().is_none());
            let is_inside =
                |data: &&[u8]| layout::address(data).is_some_and(|address| prefix.contains(&address));
            for data in own.into_iter().flat_map(Rrset::records).filter(is_inside) {
                let of_site = || scope.site.zones().flat_map(|zone| zone.store.name_servers()).collect();
                if !self.name_servers.get_or_init(of_site).contains(&name) {
                    self.push(zone, name, Edit::DeleteRecord(rtype, data.into()));
                }
            }
        }
    }
}
