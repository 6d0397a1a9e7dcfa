//! The metrics of secondary zones.

use std::sync::atomic::AtomicU64;

use crate::zone::transfer::Kind;

#[derive(Default)]
pub struct Counts {
    /// Indexed by the kind of transfer, and then by result: 0 for failures, 1 for successes.
    transfers: [[AtomicU64; 2]; 2],
    pub refresh_failures: AtomicU64,
    pub save_failures: AtomicU64,
}

impl Counts {
    pub fn transfers(&self, kind: Kind, succeeded: bool) -> &AtomicU64 {
        &self.transfers[kind as usize][usize::from(succeeded)]
    }
}
