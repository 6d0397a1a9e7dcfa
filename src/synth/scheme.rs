//! What every scheme has in common.

use std::fmt;
use std::sync::Arc;

use crate::dns::{NameRef, RrsetsBuf, Time};
use crate::files::Place;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SchemeKind {
    Pool,
    Hash,
    Token,
}

impl SchemeKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pool => "pool",
            Self::Hash => "hash",
            Self::Token => "token",
        }
    }
}

/// One table of the configuration or row of a list, as `lookup` and the metrics name it.
#[derive(Clone, Debug)]
pub struct Rule {
    pub kind: SchemeKind,
    pub place: Place,
    pub summary: Box<str>,
    pub ttl: u32,
    /// Whether it is a row of a customer list.
    pub is_listed: bool,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.summary)
    }
}

/// What the schemes say of one name.
#[derive(Clone, Debug, Default)]
pub struct Synthesised<'a> {
    /// The rule that makes the name exist; `None` if there is none.
    pub rule: Option<&'a Rule>,
    pub records: RrsetsBuf,
    /// When the name stops existing.
    pub expires: Option<Time>,
}

/// A source of names at and below one anchor.
///
/// Denial of existence relies on this invariant: if a name exists, so does every name between it and the anchor.
pub trait Scheme: Send + Sync {
    fn anchor(&self) -> NameRef<'_>;

    /// The rule that makes the anchor and its ancestors exist.
    fn rule(&self) -> &Arc<Rule>;

    /// If `name`, which is below the anchor, exists: adds its records to `found` and returns its rule.
    fn find(&self, name: NameRef<'_>, now: Time, found: &mut Synthesised<'_>) -> Option<&Rule>;

    /// The length of the longest prefix of `label` that one of this scheme's labels under `parent` could start with, at
    /// any time. `parent` is at or below the anchor. An overestimate is safe, and the length of the whole label means
    /// that any label may exist.
    fn shared_prefix_len(&self, parent: NameRef<'_>, label: &[u8]) -> usize;

    /// For the operator only: why a name below the anchor does not exist.
    fn why_missing(&self, _name: NameRef<'_>, _now: Time) -> Option<String> {
        None
    }
}
