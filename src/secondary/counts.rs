//! What following primaries adds to the metrics.

use std::sync::atomic::AtomicU64;

use crate::zone::transfer::Kind;

#[derive(Default)]
pub struct Counts {
    /// By kind; failures, then successes.
    transfers: [[AtomicU64; 2]; 2],
    pub refresh_failures: AtomicU64,
    pub save_failures: AtomicU64,
}

impl Counts {
    pub fn transfers(&self, kind: Kind, succeeded: bool) -> &AtomicU64 {
        &self.transfers[kind as usize][usize::from(succeeded)]
    }
}
