//! What following primaries adds to the metrics.

use crate::count::Count;
use crate::zone::transfer::Kind;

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
