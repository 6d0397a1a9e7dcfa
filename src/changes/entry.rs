//! What the change store holds, and what the nodes send each other.
//!
//! These types are stored in the postcard format, which has no field names. Any change to them, even to the order of
//! the fields, needs a new version of the change store.

use serde::{Deserialize, Serialize};

use crate::dns::rrset::Line;
use crate::dns::{Name, Rrset, Rtype, layout};
use crate::files::checksum::Checksum;
use crate::site::change_position::Position;

/// The records of one RRset. There can be none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Records {
    ttl: u32,
    /// Each record's data after its 16-bit length, in canonical order.
    #[serde(with = "serde_bytes")]
    data: Vec<u8>,
}

impl Records {
    /// `records` must be in canonical order.
    pub fn new<'r>(ttl: u32, records: impl IntoIterator<Item = &'r [u8]>) -> Self {
        let mut data = Vec::new();
        for record in records {
            data.extend((record.len() as u16).to_be_bytes());
            data.extend_from_slice(record);
        }
        Self { ttl: if data.is_empty() { 0 } else { ttl }, data }
    }

    pub fn of(rrset: Option<Rrset<'_>>) -> Self {
        rrset.map_or_else(Self::default, |rrset| Self::new(rrset.ttl, rrset.records()))
    }

    pub fn ttl(&self) -> u32 {
        self.ttl
    }

    /// In octets.
    pub fn size(&self) -> usize {
        self.data.len()
    }

    pub fn is_empty(&self) -> bool {
        self.data.is_empty()
    }

    pub fn as_rrset(&self, rtype: Rtype) -> Rrset<'_> {
        Rrset::new(rtype, self.ttl, Line::CHANGED, &self.data)
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.as_rrset(Rtype::ANY).records()
    }

    /// The records that `other` lacks, or has with another TTL.
    pub fn not_in<'r>(&'r self, other: &'r Self) -> impl Iterator<Item = &'r [u8]> {
        self.iter().filter(|own| self.ttl != other.ttl || other.iter().all(|theirs| theirs != *own))
    }
}

/// A hash of the data of an RRset in a zone file; 0 if there is no RRset. The TTL is not hashed. Otherwise a new `$TTL`
/// would count as an edit of every RRset, and so undo the live changes to them.
pub fn fingerprint(rrset: Option<Rrset<'_>>) -> u64 {
    rrset.map_or(0, |rrset| {
        let mut sum = Checksum::default();
        rrset.records().fold(&mut sum, |sum, data| sum.bytes(layout::canonical(rrset.rtype, data))).finish()
            | 1
    })
}

/// Who set an RRset, when, and what the zone file had for it then.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    pub client: String,
    /// In microseconds since 1970.
    pub time: u64,
    /// The [`fingerprint`] of the zone file's RRset at that time. Once the file's RRset has a different fingerprint,
    /// the file overrides the change.
    pub file: u64,
}

/// An RRset that differs from the zone file's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub records: Records,
    pub origin: Origin,
    /// The position of the entry that made this change.
    pub position: Position,
}

/// What an entry does to one RRset.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    pub owner: Name,
    #[serde(with = "type_number")]
    pub rtype: Rtype,
    pub before: Records,
    pub after: Records,
    /// `None` if the RRset equals the zone file's again, so that there is no change to keep.
    pub origin: Option<Origin>,
}

/// One version of a zone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    pub serial: u32,
    /// The number of the entry that made this version.
    pub entry: u64,
    /// The checksum of the zone file's records.
    pub file: u64,
    /// When that file was pushed, in microseconds since 1970; 0 if it was not.
    pub pushed: u64,
    /// The checksum of all of the zone's changes.
    pub sum: u64,
}

/// What an entry does to one zone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revision {
    pub apex: Name,
    pub from: Option<Version>,
    pub to: Version,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Author {
    Client(String),
    /// A zone file is new or has been edited. The steps are only those for the changes that the edit overrides.
    File,
    /// The named node had changes that the leader lacked, and the leader merged them.
    Merge(String),
}

/// Records that a request specified the full contents of an RRset or a name. If the zone already had those contents,
/// there is no step for the request, but a merge must still know that it was the latest write.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    pub apex: Name,
    pub owner: Name,
    /// ANY for the whole name.
    #[serde(with = "type_number")]
    pub rtype: Rtype,
}

/// One entry of the log. It takes effect whole or not at all.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub position: Position,
    /// In microseconds since 1970.
    pub time: u64,
    pub author: Author,
    pub revisions: Vec<Revision>,
    pub claims: Vec<Claim>,
    /// The entry was copied from another node's log to complete the history, and has no effect.
    pub is_copy: bool,
    /// For a merge: the last entry of each run that the other node had.
    pub merged: Vec<Position>,
}

impl Entry {
    pub fn new(position: Position, time: u64, author: Author, revisions: Vec<Revision>) -> Self {
        Self { position, time, author, revisions, claims: Vec::new(), is_copy: false, merged: Vec::new() }
    }
}

pub(super) mod type_number {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::dns::Rtype;

    pub fn serialize<S: Serializer>(rtype: &Rtype, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u16(rtype.to_int())
    }

    pub fn deserialize<'d, D: Deserializer<'d>>(deserializer: D) -> Result<Rtype, D::Error> {
        u16::deserialize(deserializer).map(Rtype::from_int)
    }
}
