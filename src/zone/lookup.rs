//! Looks up names in a zone's static and synthesised records together. Answers and denials are both based on this.

use std::sync::Arc;

use smallvec::SmallVec;

use super::static_records::{Layers, StaticRecords};
use super::store::{Position, Role, Store};
use crate::dns::{Name, NameRef, Rrset, Rrsets, Rtype, Time};
use crate::synth::{Rule, Synth, Synthesised};

pub type Types = SmallVec<[Rtype; 16]>;

/// One zone at one moment.
#[derive(Clone, Copy)]
pub struct View<'z> {
    pub store: &'z Arc<Store>,
    /// What the customer lists add.
    pub listed: Option<&'z Arc<Store>>,
    pub synth: &'z Arc<Synth>,
    /// The key RRsets that the signer adds to the apex.
    pub apex_records: Rrsets<'z>,
    pub now: Time,
}

/// A name that exists, with all of its records. It may have none.
#[derive(Clone, Default)]
pub struct Node<'z> {
    pub statics: StaticRecords<'z>,
    apex_records: Rrsets<'z>,
    pub synthesised: Synthesised<'z>,
    pub is_from_wildcard: bool,
}

impl Node<'_> {
    /// A static RRset overrides a synthesised one of the same type.
    pub fn get(&self, rtype: Rtype) -> Option<Rrset<'_>> {
        self.rrsets().find(|rrset| rrset.rtype == rtype)
    }

    /// Static RRsets come first. If a type occurs twice, the first RRset is the one that is served.
    pub fn rrsets(&self) -> impl Iterator<Item = Rrset<'_>> {
        self.statics.rrsets().chain(self.apex_records).chain(self.synthesised.records.rrsets())
    }

    /// The rule that made the RRset of this type, unless a static one overrides it.
    pub fn rule_for(&self, rtype: Rtype) -> Option<&Rule> {
        let is_made =
            self.statics.get(rtype).is_none() && self.synthesised.records.rrsets().get(rtype).is_some();
        self.synthesised.rule.filter(|_| is_made)
    }

    pub fn types(&self) -> Types {
        self.rrsets().map(|rrset| rrset.rtype).collect()
    }
}

/// What a zone says about one name.
#[expect(clippy::large_enum_variant, reason = "boxing the node would allocate for each query")]
pub enum Found<'z, 'n> {
    Node(Node<'z>),
    /// The name is at or below a delegation.
    Cut {
        owner: NameRef<'n>,
        rrsets: StaticRecords<'z>,
    },
    /// The name is below a DNAME.
    Dname {
        owner: NameRef<'n>,
        dname: Rrset<'z>,
    },
    /// `next_closer` is the name one label below the closest encloser, on the way to the missing name.
    Missing {
        next_closer: NameRef<'n>,
    },
}

/// What a zone says about one question.
pub enum Outcome<'z, 'n> {
    /// The node has an RRset of this type.
    Answer(Node<'z>, Rtype),
    /// The node has a CNAME to follow.
    Alias(Node<'z>),
    Redirect {
        owner: NameRef<'n>,
        dname: Rrset<'z>,
    },
    NoData(Node<'z>),
    /// A DS query at a delegation that has no DS record.
    NoDs,
    NoName {
        next_closer: NameRef<'n>,
    },
    Referral {
        owner: NameRef<'n>,
        rrsets: StaticRecords<'z>,
    },
}

impl<'z> View<'z> {
    pub fn apex(&self) -> NameRef<'z> {
        self.store.apex()
    }

    pub fn layers(&self) -> Layers<'z> {
        Layers { own: self.store, listed: self.listed.map(Arc::as_ref) }
    }

    /// Looks up a name at or below the apex.
    pub fn find<'n>(&self, name: NameRef<'n>) -> Found<'z, 'n> {
        let static_encloser = match self.layers().position(name) {
            Position::Exact(Role::Cut, rrsets) => return Found::Cut { owner: name, rrsets },
            Position::Exact(_, statics) => return Found::Node(self.merge(name, statics)),
            Position::Hidden(role, owner, rrsets) => {
                return match rrsets.get(Rtype::DNAME).filter(|_| role == Role::Dname) {
                    Some(dname) => Found::Dname { owner, dname },
                    None => Found::Cut { owner, rrsets },
                };
            }
            Position::Absent { closest_encloser } => closest_encloser,
        };
        let synthesised = self.synth.find(name, self.now);
        if synthesised.rule.is_some() {
            return Found::Node(Node { synthesised, ..Node::default() });
        }
        let (mut next_closer, mut encloser) = (name, static_encloser);
        for above in name.ancestors().skip(1).take_while(|above| *above != static_encloser) {
            if self.synth.find(above, self.now).rule.is_some() {
                encloser = above;
                break;
            }
            next_closer = above;
        }
        // RFC 4592 §3.3.1: only the wildcard at the closest encloser applies. An encloser that exists only by synthesis
        // has no static wildcard below it.
        let own = (encloser == static_encloser).then(|| self.store.wildcard(encloser)).flatten();
        match (own, self.synth.wildcard(encloser, self.now)) {
            (None, None) => Found::Missing { next_closer },
            (own, synthesised) => {
                let statics = StaticRecords { own: own.unwrap_or_default(), ..StaticRecords::default() };
                let synthesised =
                    synthesised.filter(|_| statics.get(Rtype::CNAME).is_none()).unwrap_or_default();
                Found::Node(Node { statics, synthesised, is_from_wildcard: true, ..Node::default() })
            }
        }
    }

    fn merge(&self, name: NameRef<'_>, statics: StaticRecords<'z>) -> Node<'z> {
        let mut node = Node { statics, ..Node::default() };
        if statics.get(Rtype::CNAME).is_none() {
            node.synthesised = self.synth.find(name, self.now);
        }
        if name == self.apex() {
            node.apex_records = self.apex_records;
        }
        node
    }

    /// For wide denials. `missing` must be a name that does not exist, under a parent that does. Finds the shortest
    /// prefix of its first label that no synthesised label under that parent starts with, and returns that label prefix
    /// as a name under the parent. Returns `None` if a static label starts with the prefix.
    ///
    /// A longer prefix is not tried, since that would let anyone discover static labels one octet at a time.
    pub fn vacant_label_prefix(&self, missing: NameRef<'_>) -> Option<Name> {
        let (label, parent) = missing.split()?;
        let start = parent.child(label.get(..=self.synth.shared_prefix_len(missing))?)?;
        let mut stores = self.listed.into_iter().chain([self.store]);
        (!stores.any(|store| store.has_label_starting(start.view()))).then_some(start)
    }

    pub fn lookup<'n>(&self, name: NameRef<'n>, qtype: Rtype) -> Outcome<'z, 'n> {
        match self.find(name) {
            Found::Node(node) => {
                // RFC 8482 §4.1: one RRset answers ANY.
                let wanted = if qtype == Rtype::ANY { node.rrsets().next() } else { node.get(qtype) };
                let beside_alias = matches!(qtype, Rtype::NSEC | Rtype::RRSIG);
                match wanted.map(|rrset| rrset.rtype) {
                    Some(rtype) => Outcome::Answer(node, rtype),
                    None if !beside_alias && node.statics.get(Rtype::CNAME).is_some() => Outcome::Alias(node),
                    None => Outcome::NoData(node),
                }
            }
            // RFC 4035 §3.1.4.1: the DS belongs to the parent's side of a cut.
            Found::Cut { owner, rrsets } if owner == name && qtype == Rtype::DS => {
                match rrsets.get(Rtype::DS) {
                    Some(_) => Outcome::Answer(Node { statics: rrsets, ..Node::default() }, Rtype::DS),
                    None => Outcome::NoDs,
                }
            }
            Found::Cut { owner, rrsets } => Outcome::Referral { owner, rrsets },
            Found::Dname { owner, dname } => Outcome::Redirect { owner, dname },
            Found::Missing { next_closer } => Outcome::NoName { next_closer },
        }
    }
}
