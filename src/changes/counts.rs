//! What live changes add to the metrics.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::request::Kind;
use crate::files::parallel::locked;

/// The outcome of a request that a client had signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Accepted,
    /// A prerequisite did not hold. This is routine: it is how DHCP servers find out who owns a name.
    Unmet,
    Refused,
    /// The server was unable to carry out the request.
    Failed,
}

impl Outcome {
    pub const ALL: [(Self, &str); 4] = [
        (Self::Accepted, "accepted"),
        (Self::Unmet, "unmet"),
        (Self::Refused, "refused"),
        (Self::Failed, "failed"),
    ];

    pub fn of(refusal: Option<Kind>) -> Self {
        match refusal {
            None => Self::Accepted,
            Some(Kind::NameExists | Kind::NameIsAbsent | Kind::RrsetExists | Kind::RrsetDiffers) => {
                Self::Unmet
            }
            Some(Kind::Unavailable) => Self::Failed,
            Some(_) => Self::Refused,
        }
    }
}

/// What this node last learnt of another.
#[derive(Clone, Copy)]
pub struct Contact {
    /// How many entries the follower lacked. The follower is either this node or the other.
    pub behind: u64,
    /// When the follower was last seen to have all of the leader's entries, or when this node began to ask.
    in_sync_at: Instant,
}

impl Contact {
    pub fn lag(&self) -> Duration {
        self.in_sync_at.elapsed()
    }
}

#[derive(Default)]
pub struct Counts {
    requests: [AtomicU64; Outcome::ALL.len()],
    /// Failures, then successes.
    pub transfers: [AtomicU64; 2],
    /// By node name. A leader has an entry for each follower, and a follower has one for the leader.
    contacts: Mutex<BTreeMap<String, Contact>>,
}

impl Counts {
    pub fn requests(&self, outcome: Outcome) -> &AtomicU64 {
        &self.requests[outcome as usize]
    }

    pub fn contacts(&self) -> MutexGuard<'_, BTreeMap<String, Contact>> {
        locked(&self.contacts)
    }

    /// `behind` is `None` if the node did not answer.
    pub(super) fn note_contact(&self, node: &str, behind: Option<u64>) {
        let mut contacts = self.contacts();
        let contact =
            contacts.entry(node.into()).or_insert(Contact { behind: 0, in_sync_at: Instant::now() });
        contact.behind = behind.unwrap_or(contact.behind);
        if behind == Some(0) {
            contact.in_sync_at = Instant::now();
        }
    }
}
