//! Zones whose static data comes from a primary: one task follows each.

mod clock;
mod counts;
mod fetch;
mod follow;
mod refresh;
mod replica;
mod saved;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Semaphore;

pub use self::counts::Counts;
use self::replica::Replica;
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
    followed: Mutex<HashMap<Name, Arc<Replica>>>,
    turns: Mutex<HashMap<SocketAddr, Arc<Turns>>>,
}

impl Secondaries {
    /// Follows the site's secondary zones, on the present runtime.
    pub fn start(live: Arc<Live>) -> Arc<Self> {
        let (counts, followed, turns) = Default::default();
        let secondaries = Arc::new(Self { live, counts, followed, turns });
        secondaries.follow_all();
        tokio::spawn(clock::watch(secondaries.clone()));
        secondaries
    }

    /// Starts a task for each secondary zone that has none, and has every serial checked. A task whose
    /// zone is gone lies idle, in case a later reload brings the zone back.
    pub fn follow_all(self: &Arc<Self>) {
        let (site, mut followed) = (self.live.site.load(), self.followed());
        for zone in site.zones().filter(|zone| zone.config.upstream().is_some()) {
            let start = || {
                let replica = Arc::new(Replica::new(self.live.clone(), zone));
                tokio::spawn(follow::run(self.clone(), replica.clone()));
                replica
            };
            followed.entry(zone.config.apex).or_insert_with(start).wake.notify_one();
        }
    }

    /// Has a zone's serial checked now.
    pub fn wake(&self, zone: &Name) {
        if let Some(replica) = self.followed().get(zone) {
            replica.wake.notify_one();
        }
    }

    /// Folds each journal into its copy, so that a stopped server leaves plain zone files.
    pub fn fold_journals(&self) {
        self.each(|replica| {
            if let Err(problem) = replica.fold_journal() {
                tracing::error!("{problem}");
            }
        });
    }

    fn followed(&self) -> MutexGuard<'_, HashMap<Name, Arc<Replica>>> {
        self.followed.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn each(&self, visit: impl Fn(&Replica)) {
        let replicas: Vec<_> = self.followed().values().cloned().collect();
        replicas.iter().for_each(|replica| visit(replica));
    }

    fn turns(&self, primary: SocketAddr) -> Arc<Turns> {
        let new = || Arc::new(Turns { polls: Semaphore::new(POLLS), transfers: Semaphore::new(TRANSFERS) });
        self.turns.lock().unwrap_or_else(PoisonError::into_inner).entry(primary).or_insert_with(new).clone()
    }
}
