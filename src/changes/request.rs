//! A request for changes, in whatever form it came, and the reasons to refuse one.

use std::fmt::Display;

use crate::dns::{Name, Rtype};
use crate::site::Site;

/// Builds a client's requests, one for each zone, from the site as it is when the job reaches the front of the queue.
/// Either all of the requests take effect, or none does.
pub type Plan = dyn Fn(&Site) -> Result<Vec<Request>, Refusal> + Send;

/// The changes to one zone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub zone: Name,
    /// The prerequisites. They are tested against the zone file and the live changes, never a customer list or a pool.
    pub conditions: Vec<(Name, Condition)>,
    /// The edits, which are applied in order.
    pub edits: Vec<(Name, Edit)>,
}

/// RFC 2136 §2.4.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    NameExists,
    NameIsAbsent,
    RrsetExists(Rtype),
    RrsetIsAbsent(Rtype),
    /// The RRset has this record. It must have no records other than those that the `RrsetHas` conditions list.
    RrsetHas(Rtype, Vec<u8>),
}

/// RFC 2136 §2.5.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    /// This client may not make the change, or not at this node.
    Forbidden,
    /// No client may make the change.
    Invalid,
    /// The change conflicts with existing records.
    Conflict,
    NameExists,
    NameIsAbsent,
    RrsetExists,
    RrsetDiffers,
    /// The request may succeed later.
    Unavailable,
}

impl Kind {
    pub const COUNT: usize = Self::Unavailable as usize + 1;

    pub fn because(self, reason: impl ToString) -> Refusal {
        Refusal { kind: self, reason: reason.to_string(), field: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub kind: Kind,
    /// Shown to the client and logged. It must reveal nothing about names outside the client's `allow`, and no file
    /// name.
    pub reason: String,
    /// The field of an HTTP request's body that is at fault.
    pub field: Option<String>,
}

impl Refusal {
    pub fn outside_allow(subject: impl Display) -> Self {
        Kind::Forbidden.because(format_args!("{subject} is outside the client's `allow`"))
    }

    pub fn zone_fault(apex: &Name) -> Self {
        Kind::Unavailable.because(format_args!("{apex} is unavailable on this server; see the server's log"))
    }

    pub fn at(self, field: impl Into<String>) -> Self {
        Self { field: Some(field.into()), ..self }
    }
}
