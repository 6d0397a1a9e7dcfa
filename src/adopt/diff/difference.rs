//! One thing that two sites answer differently. Its fields' names are in `diff --json`, so programs rely on them.

use std::cmp::{Ordering, Reverse};
use std::fmt;
use std::net::IpAddr;

use serde::{Serialize, Serializer};

use crate::dns::{Name, Span};

/// A value for the old site, and a value for the new site.
pub type Pair<T> = [T; 2];

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "kind", content = "subject", rename_all = "lowercase")]
pub enum Subject {
    Zone(#[serde(serialize_with = "as_text")] Box<Name>),
    Address(#[serde(serialize_with = "as_text")] IpAddr),
    /// A prefix or a range.
    Prefix(#[serde(serialize_with = "as_text")] Span),
    Name(#[serde(serialize_with = "as_text")] Box<Name>),
}

pub fn as_text<S: Serializer>(value: &impl fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

impl From<Span> for Subject {
    fn from(span: Span) -> Self {
        if span.first() == span.last() { Self::Address(span.first()) } else { Self::Prefix(span) }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Zone(name) | Self::Name(name) => name.fmt(f),
            Self::Address(address) => address.fmt(f),
            Self::Prefix(span) => span.fmt(f),
        }
    }
}

/// What one site has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Side {
    /// The records' data, or a rule's settings, as text.
    pub values: Vec<String>,
    /// `None` for a zone, and for an answer that has no records.
    pub ttl: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Difference {
    #[serde(flatten)]
    pub subject: Subject,
    /// A record type, or `pool`, `hash`, `token` or `zone`.
    #[serde(rename = "type")]
    pub what: String,
    pub old: Option<Side>,
    pub new: Option<Side>,
    /// For a pool: one answer that differs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub example: Option<Box<Self>>,
}

impl Difference {
    pub(super) fn order(&self, other: &Self) -> Ordering {
        fn key(one: &Difference) -> impl Ord {
            let by_span = |span: Span| (1, Some((span.first(), Reverse(span.last()))), None);
            let place = match &one.subject {
                Subject::Zone(name) => (0, None, Some(name.view())),
                Subject::Address(address) => by_span((*address).into()),
                Subject::Prefix(span) => by_span(*span),
                Subject::Name(name) => (2, None, Some(name.view())),
            };
            (place, &one.what)
        }
        key(self).cmp(&key(other))
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ttls = self.old.as_ref().zip(self.new.as_ref()).map(|(old, new)| (old.ttl, new.ttl));
        let shows_ttl = matches!(ttls, Some((Some(old), Some(new))) if old != new);
        let [old, new] = [&self.old, &self.new].map(|side| match side {
            Some(Side { values, ttl: Some(ttl) }) if shows_ttl => {
                format!("{} (TTL {ttl})", values.join(", "))
            }
            Some(Side { values, .. }) => values.join(", "),
            None => "none".into(),
        });
        write!(f, "{} {}: {old} -> {new}", self.subject, self.what)?;
        self.example.iter().try_for_each(|example| write!(f, "; for example, {example}"))
    }
}

/// How many subjects of each kind differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    pub addresses: usize,
    pub prefixes: usize,
    pub names: usize,
    pub zones: usize,
}

impl Counts {
    /// `differences` must be in order.
    pub fn of(differences: &[Difference]) -> Self {
        let mut counts = Self::default();
        for same in differences.chunk_by(|a, b| a.subject == b.subject) {
            *match same[0].subject {
                Subject::Zone(_) => &mut counts.zones,
                Subject::Address(_) => &mut counts.addresses,
                Subject::Prefix(_) => &mut counts.prefixes,
                Subject::Name(_) => &mut counts.names,
            } += 1;
        }
        counts
    }
}
