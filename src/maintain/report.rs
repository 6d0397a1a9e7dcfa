//! What a run did, and what it waits for.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::dns::{Name, Time};
use crate::files::Problems;
use crate::keys::export::sign::Refusal;
use crate::keys::key::Key;
use crate::keys::schedule::Schedule;

/// Each line, with the zones that it is about.
pub type Lines<Line = String> = BTreeMap<Line, Vec<Name>>;

/// A new key whose DS the operator must give to the parent, at the time `ready` or later.
pub struct Task {
    pub parent: String,
    pub key: Arc<Key>,
    pub ready: Time,
}

/// What became of the export.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Renewal {
    #[default]
    None,
    /// The first export was not written because a zone is missing. Sending it would remove that zone's keys from the
    /// nodes.
    Withheld,
    Done {
        zones: usize,
        until: Time,
    },
}

#[derive(Default)]
pub struct Report {
    /// The time that the steps count from.
    pub now: Time,
    pub notes: Lines,
    pub tasks: Vec<Task>,
    /// The zones whose key files changed.
    pub changed: Vec<Schedule>,
    pub renewal: Renewal,
    pub faults: Lines,
    /// The zones that cannot be exported.
    pub refused: Lines<Refusal>,
    /// Files that could not be read or written.
    pub problems: Problems,
}

impl Report {
    pub fn has_failed(&self) -> bool {
        !self.faults.is_empty() || !self.refused.is_empty() || self.problems.errors() > 0
    }
}
