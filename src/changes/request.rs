//! A request for changes, in whatever form it came, and the reasons to refuse one.

use crate::dns::{Name, Rtype};

/// It takes effect whole or not at all.
#[derive(Debug, PartialEq, Eq)]
pub struct Request {
    pub zone: Name,
    /// They look at the zone's file and changes, never at a list or a pool.
    pub conditions: Vec<(Name, Condition)>,
    /// In order.
    pub edits: Vec<(Name, Edit)>,
}

/// RFC 2136 §2.4.
#[derive(Debug, PartialEq, Eq)]
pub enum Condition {
    NameExists,
    NameIsAbsent,
    RrsetExists(Rtype),
    RrsetIsAbsent(Rtype),
    /// The RRset has this record, and only those that such conditions name.
    RrsetHas(Rtype, Vec<u8>),
}

/// RFC 2136 §2.5.
#[derive(Debug, PartialEq, Eq)]
pub enum Edit {
    /// The TTL becomes that of the whole RRset.
    Add {
        rtype: Rtype,
        ttl: u32,
        data: Vec<u8>,
    },
    DeleteRecord(Rtype, Vec<u8>),
    DeleteRrset(Rtype),
    DeleteName,
}

impl Edit {
    pub fn rtype(&self) -> Option<Rtype> {
        match self {
            Self::Add { rtype, .. } | Self::DeleteRecord(rtype, _) | Self::DeleteRrset(rtype) => Some(*rtype),
            Self::DeleteName => None,
        }
    }
}

/// The kind of a refusal, which decides the response code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Malformed,
    /// The zone is not served here.
    UnknownZone,
    /// A name is not in the zone.
    OutsideZone,
    /// This client may not do it, or not at this node.
    Forbidden,
    /// No client may do it.
    Invalid,
    NameExists,
    NameIsAbsent,
    RrsetExists,
    RrsetDiffers,
    /// It may succeed later.
    Unavailable,
}

impl Kind {
    pub const COUNT: usize = Self::Unavailable as usize + 1;

    pub fn because(self, reason: impl ToString) -> Refusal {
        Refusal { kind: self, reason: reason.to_string() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub kind: Kind,
    /// For the client and the log. It tells nothing of names outside the client's `allow`, and names no file.
    pub reason: String,
}
