//! What following primaries adds to the metrics.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::zone::transfer::Kind;

#[derive(Default)]
pub struct Count(AtomicU64);

impl Count {
    pub(super) fn inc(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub struct Counts {
    /// By kind; failures, then successes.
    transfers: [[Count; 2]; 2],
    pub refresh_failures: Count,
    pub save_failures: Count,
}

impl Counts {
    pub fn transfers(&self, kind: Kind, succeeded: bool) -> &Count {
        &self.transfers[kind as usize][usize::from(succeeded)]
    }
}
