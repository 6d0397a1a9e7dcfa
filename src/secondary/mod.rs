//! Zones whose static data comes from a primary: one task follows each.

mod clock;
mod counts;
mod fetch;
mod follow;
pub mod incoming;
mod refresh;
mod replica;
mod replicas;
mod saved;
mod traffic;

use std::sync::Arc;

pub use self::counts::Counts;
use self::replica::Replica;
use self::replicas::Replicas;
use self::traffic::Traffic;
use crate::dns::Name;
use crate::site::live::Live;

pub struct Secondaries {
    live: Arc<Live>,
    traffic: Arc<Traffic>,
    replicas: Arc<Replicas>,
}

impl Secondaries {
    /// Follows the site's secondary zones, on the present runtime.
    pub fn start(live: Arc<Live>) -> Self {
        let secondaries = Self { live, traffic: Arc::default(), replicas: Arc::default() };
        secondaries.follow_all();
        tokio::spawn(clock::watch(secondaries.live.clone(), secondaries.replicas.clone()));
        secondaries
    }

    /// Starts a task for each secondary zone that has none, and makes every task check its serial. A task whose zone
    /// has been removed stays idle, in case a later reload brings the zone back.
    pub fn follow_all(&self) {
        let (site, mut followed) = (self.live.site.load(), self.replicas.lock());
        for zone in site.zones().filter(|zone| zone.config.upstream().is_some()) {
            let start = || {
                let replica = Arc::new(Replica::new(self.live.clone(), zone));
                tokio::spawn(follow::run(self.traffic.clone(), replica.clone()));
                replica
            };
            followed.entry(zone.config.apex).or_insert_with(start).wake.notify_one();
        }
    }

    /// Makes a zone's task check the serial at its primaries now.
    pub fn wake(&self, zone: &Name) {
        self.replicas.wake(zone);
    }

    pub fn counts(&self) -> &Counts {
        &self.traffic.counts
    }

    /// Merges each journal into its zone's copy, so that a stopped server leaves plain zone files.
    pub fn fold_journals(&self) {
        self.replicas.each(|replica| {
            if let Err(problem) = replica.fold_journal() {
                tracing::error!("{problem}");
            }
        });
    }
}
