//! A zone's static records: its own, and those that the customer lists add.
//!
//! The two are kept apart, so that a transfer neither saves nor loses a list's records.

use super::store::{Position, Role, Store};
use crate::dns::{NameRef, Rrset, Rrsets, Rtype};
use crate::files::Place;

/// The static RRsets of one name. For each type, the zone's own RRset overrides the one from the customer lists.
#[derive(Clone, Copy, Default)]
pub struct StaticRecords<'z> {
    pub own: Rrsets<'z>,
    pub listed: Rrsets<'z>,
}

impl<'z> StaticRecords<'z> {
    fn new(own: Rrsets<'z>, listed: Rrsets<'z>) -> Self {
        // RFC 1034 §3.6.2: a CNAME allows no other data. So if either side has one, only the zone's
        // own records are kept.
        let has_alias = || own.chain(listed).any(|rrset| rrset.rtype == Rtype::CNAME);
        let clashes = !own.0.is_empty() && !listed.0.is_empty() && has_alias();
        Self { own, listed: if clashes { Rrsets::default() } else { listed } }
    }

    pub fn get(self, rtype: Rtype) -> Option<Rrset<'z>> {
        self.own.get(rtype).or_else(|| self.listed.get(rtype))
    }

    /// If a type occurs twice, the first RRset is the one that is served.
    pub fn rrsets(self) -> impl Iterator<Item = Rrset<'z>> {
        self.own.chain(self.listed)
    }
}

#[derive(Clone, Copy)]
pub struct Layers<'z> {
    pub own: &'z Store,
    pub listed: Option<&'z Store>,
}

impl<'z> Layers<'z> {
    /// Finds `name`, which must be at or below the apex.
    pub fn position<'n>(&self, name: NameRef<'n>) -> Position<'n, StaticRecords<'z>> {
        let own = self.own.position(name).map(|own| StaticRecords { own, listed: Rrsets::default() });
        let Some(list) = self.listed else { return own };
        let listed = list.position(name).map(|listed| StaticRecords { own: Rrsets::default(), listed });
        let size = |name: NameRef<'_>| name.wire().len();
        match (own, listed) {
            (Position::Hidden(role, owner, _), Position::Hidden(_, cut, _)) if size(owner) < size(cut) => {
                Position::Hidden(role, owner, self.glue(owner))
            }
            (own, Position::Hidden(_, cut, _)) => match self.glue(cut) {
                statics if statics.get(Rtype::NS).is_some() => Position::Hidden(Role::Cut, cut, statics),
                // A CNAME in the zone overrides the list's delegation.
                _ => own,
            },
            (hidden @ Position::Hidden(..), _) => hidden,
            (Position::Exact(role, own), Position::Exact(list_role, listed)) => {
                let statics = StaticRecords::new(own.own, listed.listed);
                Position::Exact(
                    if list_role == Role::Cut && !statics.listed.0.is_empty() { Role::Cut } else { role },
                    statics,
                )
            }
            (exact @ Position::Exact(..), _) | (_, exact @ Position::Exact(..)) => exact,
            (Position::Absent { closest_encloser: a }, Position::Absent { closest_encloser: b }) => {
                Position::Absent { closest_encloser: if size(a) < size(b) { b } else { a } }
            }
        }
    }

    /// The static records at exactly `name`, even below a zone cut.
    pub fn glue(&self, name: NameRef<'_>) -> StaticRecords<'z> {
        StaticRecords::new(self.own.glue(name), self.listed.map(|list| list.glue(name)).unwrap_or_default())
    }

    /// Where the RRset of this type was written; `None` for one that no file gave.
    pub fn place(&self, statics: StaticRecords<'_>, rtype: Rtype) -> Option<Place> {
        match statics.own.get(rtype) {
            Some(own) => self.own.place(own.line),
            None => self.listed?.place(statics.listed.get(rtype)?.line),
        }
    }
}
