//! What the zones' tasks share: their turns at each primary, and the counts of what they did.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::sync::Semaphore;

use super::counts::Counts;
use crate::files::parallel::locked;

/// How many zones may poll one primary at once, and how many may transfer from it.
const POLLS: usize = 16;
const TRANSFERS: usize = 8;

/// Each primary has limits of its own, so that a dead one holds up no other.
pub struct Turns {
    pub polls: Semaphore,
    pub transfers: Semaphore,
}

#[derive(Default)]
pub struct Traffic {
    pub counts: Counts,
    turns: Mutex<HashMap<SocketAddr, Arc<Turns>>>,
}

impl Traffic {
    pub fn turns(&self, primary: SocketAddr) -> Arc<Turns> {
        let new = || Arc::new(Turns { polls: Semaphore::new(POLLS), transfers: Semaphore::new(TRANSFERS) });
        locked(&self.turns).entry(primary).or_insert_with(new).clone()
    }
}
