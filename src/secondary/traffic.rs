//! What the zones' tasks share: the concurrency limits for each primary, and the metrics.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::sync::Semaphore;

use super::counts::Counts;
use crate::files::parallel::locked;

/// How many zones may poll one primary at once, and how many may transfer from it.
const POLLS: usize = 16;
const TRANSFERS: usize = 8;

/// Each primary has its own limits, so that a dead primary does not delay the others.
pub struct Limits {
    pub polls: Semaphore,
    pub transfers: Semaphore,
}

#[derive(Default)]
pub struct Traffic {
    pub counts: Counts,
    limits: Mutex<HashMap<SocketAddr, Arc<Limits>>>,
}

impl Traffic {
    pub fn limits(&self, primary: SocketAddr) -> Arc<Limits> {
        let new = || Arc::new(Limits { polls: Semaphore::new(POLLS), transfers: Semaphore::new(TRANSFERS) });
        locked(&self.limits).entry(primary).or_insert_with(new).clone()
    }
}
