//! Zones whose static data comes from a primary: one task follows each.

mod counts;
mod fetch;
mod follow;
mod refresh;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::{Notify, Semaphore};

pub use self::counts::Counts;
use self::refresh::Replica;
use crate::dns::Name;
use crate::site::live::Live;

/// How many zones may poll one primary at once, and how many may transfer from it.
const POLLS: usize = 16;
const TRANSFERS: usize = 8;

/// Each primary has limits of its own, so that a dead one holds up no other.
struct Turns {
    polls: Semaphore,
    transfers: Semaphore,
}

pub struct Secondaries {
    live: Arc<Live>,
    pub counts: Counts,
    /// What wakes each zone's task.
    followed: Mutex<HashMap<Name, Arc<Notify>>>,
    turns: Mutex<HashMap<SocketAddr, Arc<Turns>>>,
}

impl Secondaries {
    /// Follows the site's secondary zones, on the present runtime.
    pub fn start(live: Arc<Live>) -> Arc<Self> {
        let (counts, followed, turns) = Default::default();
        let secondaries = Arc::new(Self { live, counts, followed, turns });
        secondaries.follow_all();
        secondaries
    }

    /// Has a zone's serial checked now.
    pub fn wake(&self, zone: &Name) {
        if let Some(task) = self.followed.lock().unwrap_or_else(PoisonError::into_inner).get(zone) {
            task.notify_one();
        }
    }

    fn turns(&self, primary: SocketAddr) -> Arc<Turns> {
        let new = || Arc::new(Turns { polls: Semaphore::new(POLLS), transfers: Semaphore::new(TRANSFERS) });
        self.turns.lock().unwrap_or_else(PoisonError::into_inner).entry(primary).or_insert_with(new).clone()
    }

    /// Starts a task for each secondary zone that has none, and has every serial checked. A task whose
    /// zone is gone lies idle, in case a later reload brings the zone back.
    pub fn follow_all(self: &Arc<Self>) {
        let site = self.live.site.load();
        let mut followed = self.followed.lock().unwrap_or_else(PoisonError::into_inner);
        for zone in site.zones().filter(|zone| zone.config.upstream().is_some()) {
            let start = || {
                let wake = Arc::new(Notify::new());
                tokio::spawn(follow::run(Replica::new(self.clone(), zone), wake.clone()));
                wake
            };
            followed.entry(zone.config.apex).or_insert_with(start).notify_one();
        }
    }
}
