//! What became of a packet, for the log and the metrics.

use crate::dns::Rtype;
use crate::dns::message::Rcode;
use crate::dnssec::signer::Tally;
use crate::guard::rate_limit::Class;
use crate::guard::tsig::Rejection;
use crate::synth::SchemeKind;
use crate::zone::lookup::Outcome;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disposition {
    Answered,
    /// The answer did not fit.
    Truncated,
    SigningFailed,
    /// The answer needed a fresh signature while the worker was overloaded, so the DNS client got a truncated reply.
    Shed,
    /// The source address was over the rate limit, and got a truncated reply.
    Slipped,
    /// The source address was over the rate limit, and got no reply.
    Dropped,
    /// It was a NOTIFY from a primary of the zone that it names.
    Notified,
    /// It was an UPDATE or a transfer, which is carried out and answered later.
    Deferred,
    /// It was not a query.
    Ignored,
}

impl Disposition {
    pub const ALL: [Self; 9] = [
        Self::Answered,
        Self::Truncated,
        Self::SigningFailed,
        Self::Shed,
        Self::Slipped,
        Self::Dropped,
        Self::Notified,
        Self::Deferred,
        Self::Ignored,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Answered => "answered",
            Self::Truncated => "truncated",
            Self::SigningFailed => "signing-failed",
            Self::Shed => "shed",
            Self::Slipped => "slipped",
            Self::Dropped => "dropped",
            Self::Notified => "notified",
            Self::Deferred => "deferred",
            Self::Ignored => "ignored",
        }
    }
}

/// Why a NOTIFY was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotifyRefusal {
    #[error("no zone of that name has `primaries`")]
    NotSecondary,
    #[error("the address is in neither `primaries` nor `notify_from`")]
    UnknownSource,
    #[error("it is signed with a key other than the zone's `tsig`")]
    OtherKey,
    #[error("TSIG: {0}")]
    Tsig(Rejection),
}

impl NotifyRefusal {
    pub const KINDS: usize = 6;

    /// A number below [`Self::KINDS`].
    pub fn kind(self) -> usize {
        match self {
            Self::NotSecondary => 0,
            Self::UnknownSource => 1,
            Self::OtherKey => 2,
            Self::Tsig(Rejection::Key) => 3,
            Self::Tsig(Rejection::Signature) => 4,
            Self::Tsig(Rejection::Time(_)) => 5,
        }
    }
}

/// Why an UPDATE or a transfer was refused before any work was done for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denied {
    #[error("it has no TSIG")]
    Unsigned,
    #[error("TSIG: {0}")]
    Tsig(Rejection),
    #[error("no [[client]] has its TSIG key")]
    NoClient,
    #[error("the zone is not wholly inside the client's `allow`")]
    Outside,
}

impl Denied {
    pub const KINDS: usize = 6;

    /// A number below [`Self::KINDS`].
    pub fn kind(self) -> usize {
        match self {
            Self::Unsigned => 0,
            Self::NoClient => 1,
            Self::Outside => 2,
            Self::Tsig(rejection) => NotifyRefusal::Tsig(rejection).kind(),
        }
    }
}

/// What answered the question's own name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Static,
    Wildcard,
    Dname,
    Scheme(SchemeKind),
    Referral,
    Denial,
}

impl Origin {
    pub const ALL: [Self; 8] = [
        Self::Scheme(SchemeKind::Pool),
        Self::Denial,
        Self::Static,
        Self::Scheme(SchemeKind::Hash),
        Self::Scheme(SchemeKind::Token),
        Self::Wildcard,
        Self::Dname,
        Self::Referral,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Static => "static",
            Self::Wildcard => "wildcard",
            Self::Dname => "dname",
            Self::Scheme(kind) => kind.name(),
            Self::Referral => "referral",
            Self::Denial => "denial",
        }
    }

    pub(super) fn of(outcome: &Outcome<'_, '_>) -> Self {
        match outcome {
            Outcome::Answer(node, _) | Outcome::Alias(node) if node.is_from_wildcard => Self::Wildcard,
            Outcome::Answer(node, rtype) => {
                node.rule_for(*rtype).map_or(Self::Static, |rule| Self::Scheme(rule.kind))
            }
            Outcome::Alias(_) => Self::Static,
            Outcome::Redirect { .. } => Self::Dname,
            Outcome::Referral { .. } => Self::Referral,
            Outcome::NoData(_) | Outcome::NoDs | Outcome::NoName { .. } => Self::Denial,
        }
    }

    pub(super) fn class(self) -> Class {
        if matches!(self, Self::Static | Self::Referral) { Class::Static } else { Class::Computed }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub disposition: Disposition,
    pub qtype: Option<Rtype>,
    pub rcode: Rcode,
    /// Set if the response has records.
    pub origin: Option<Origin>,
    pub notify_refusal: Option<NotifyRefusal>,
    pub denied: Option<Denied>,
    pub signatures: Tally,
}

impl Report {
    pub const IGNORED: Self = Self {
        disposition: Disposition::Ignored,
        qtype: None,
        rcode: Rcode::NOERROR,
        origin: None,
        notify_refusal: None,
        denied: None,
        signatures: Tally { made: 0, reused: 0 },
    };
}
