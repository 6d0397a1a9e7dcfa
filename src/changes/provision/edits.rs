//! Gathers edits by zone.

use std::net::IpAddr;

use super::scope::{Lookup, Scope, targets};
use crate::changes::notes::{NOTES, Note};
use crate::changes::request::{Edit, Request};
use crate::dns::{Name, Rrset, Rtype, layout};
use crate::site::Zone;

#[derive(Default)]
pub struct Edits(pub Vec<Request>);

impl Edits {
    pub fn push(&mut self, zone: &Zone, owner: Name, edit: Edit) {
        let apex = zone.config.apex;
        match self.0.iter_mut().rfind(|request| request.zone == apex) {
            Some(request) => request.edits.push((owner, edit)),
            None => self.0.push(Request { zone: apex, conditions: Vec::new(), edits: vec![(owner, edit)] }),
        }
    }

    pub fn add(&mut self, zone: &Zone, owner: Name, rtype: Rtype, ttl: u32, data: &[u8]) {
        self.push(zone, owner, Edit::Add { rtype, ttl, data: data.into() });
    }

    /// Makes these the notes of a name.
    pub fn set_notes(&mut self, zone: &Zone, owner: Name, notes: &[Note]) {
        let old = Note::all_at(zone, owner.view());
        for note in old.iter().filter(|note| !notes.contains(note)) {
            self.push(zone, owner, Edit::DeleteRecord(NOTES, note.encode()));
        }
        for note in notes.iter().filter(|note| !old.contains(note)) {
            self.add(zone, owner, NOTES, 0, &note.encode());
        }
    }

    /// Deletes the records that lead from the names in `pointers` back to `address`, apart from that of `kept`. A name outside
    /// `allow` is left alone, and so is any other address that a name has.
    pub fn drop_forward(
        &mut self,
        scope: Scope<'_>,
        pointers: Option<Rrset<'_>>,
        address: IpAddr,
        kept: Option<&Name>,
    ) {
        let (rtype, data) = layout::address_record(address);
        for name in targets(pointers).filter(|name| Some(name) != kept && scope.holds(name.view())) {
            let Lookup::Records(zone, _) = scope.look_up(name.view()) else { continue };
            let own = zone.store.glue(name.view()).get(rtype).filter(|_| zone.config.upstream().is_none());
            if own.is_some_and(|own| own.records().any(|other| other == data)) {
                self.push(zone, name, Edit::DeleteRecord(rtype, data.clone()));
            }
        }
    }
}
