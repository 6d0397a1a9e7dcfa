//! Comments and disabled records, which are kept with a zone and never served.
//!
//! All notes of one name are one RRset of the type [`NOTES`], so they are stored, replicated and merged as any change
//! is.

use serde::{Deserialize, Serialize};

use super::entry::type_number;
use crate::dns::{NameRef, Rtype};
use crate::site::Zone;

/// This number is in the range reserved for query types, so no zone file and no UPDATE can contain it.
pub const NOTES: Rtype = Rtype::from_int(200);

/// One record of that RRset, in the postcard format. Any change to this type needs a new format of the change store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Note {
    /// The type of the RRset that the note belongs to. That RRset need not exist.
    #[serde(with = "type_number")]
    pub rtype: Rtype,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    Disabled {
        ttl: u32,
        #[serde(with = "serde_bytes")]
        data: Vec<u8>,
    },
    Comment(Comment),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Comment {
    /// The comment's position among the RRset's comments. This field comes first, so that sorting the encoded notes
    /// canonically keeps the comments in order.
    pub index: u8,
    pub text: String,
    pub account: String,
    /// In seconds since 1970.
    pub time: u64,
}

impl Note {
    pub fn encode(&self) -> Vec<u8> {
        // Writing to memory cannot fail.
        postcard::to_stdvec(self).unwrap_or_default()
    }

    pub fn decode(data: &[u8]) -> Option<Self> {
        postcard::from_bytes(data).ok()
    }

    pub fn all_at(zone: &Zone, owner: NameRef<'_>) -> Vec<Self> {
        let rrset = zone.notes().and_then(|notes| notes.glue(owner).get(NOTES));
        rrset.into_iter().flat_map(|rrset| rrset.records()).filter_map(Self::decode).collect()
    }
}
