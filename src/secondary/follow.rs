//! Decides when one zone's primaries are asked (RFC 1034 §4.3.5, RFC 1996).

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::refresh::Refresh;
use super::replica::{Fault, Replica};
use super::traffic::Traffic;
use crate::dns::Time;
use crate::files::Problem;
use crate::guard::log_throttle::Throttle;

const SECOND: Duration = Duration::from_secs(1);
/// The longest wait between tries for a zone that is not being served.
const RETRY_WITHOUT_COPY: u32 = 60;
/// Keeps a stream of NOTIFY messages, which can be forged, from becoming a stream of polls.
const LEAST_GAP: Duration = Duration::from_millis(100);
/// How many different failures are remembered for one zone.
const MAX_FAILURES: usize = 64;

struct Follower {
    traffic: Arc<Traffic>,
    replica: Arc<Replica>,
    /// All primaries are asked in parallel, so that a dead or stalled primary does not delay the others.
    refreshes: JoinSet<(SocketAddr, Result<(), Fault>)>,
    /// The primaries being asked, and whether to ask again because of a NOTIFY or a reload meanwhile.
    asking: HashMap<SocketAddr, bool>,
    next_round: Instant,
    /// An update failed in this round, so another primary's old serial must not postpone the retry.
    is_behind: bool,
    /// Rounds in a row in which no primary answered, and in which an update failed.
    silent_rounds: u32,
    failed_rounds: u32,
    /// One throttle for each primary and message, so that a logged failure hides neither another primary's failure
    /// nor a new cause at the same primary.
    failures: HashMap<(SocketAddr, String), Throttle>,
}

pub async fn run(traffic: Arc<Traffic>, replica: Arc<Replica>) {
    let mut follower = Follower {
        traffic,
        replica: replica.clone(),
        refreshes: JoinSet::new(),
        asking: HashMap::new(),
        next_round: Instant::now() + SECOND,
        is_behind: false,
        silent_rounds: 0,
        failed_rounds: 0,
        failures: HashMap::new(),
    };
    let mut quiet_until = Instant::now();
    loop {
        let woken = async {
            sleep_until(quiet_until).await;
            replica.wake.notified().await;
        };
        tokio::select! {
            Some(Ok((primary, result))) = follower.refreshes.join_next() => follower.ended(primary, result),
            () = sleep_until(follower.next_round) => follower.start_round(),
            () = woken => {
                (follower.silent_rounds, quiet_until) = (0, Instant::now() + LEAST_GAP);
                follower.asking.values_mut().for_each(|again| *again = true);
                follower.start_round();
            }
        }
    }
}

impl Follower {
    /// The wait doubles with each failure, from a second up to the SOA's retry.
    fn retry_after(&self, failures: u32) -> Instant {
        let in_service = self.replica.zone().filter(|zone| zone.is_available(Time::now()));
        let soa = in_service.map(|zone| zone.store.soa_numbers);
        let most = soa.map_or(RETRY_WITHOUT_COPY, |soa| soa.retry.min(soa.lifetime() / 2));
        Instant::now() + SECOND * 2u32.saturating_pow(failures).min(most).max(1)
    }

    fn start_round(&mut self) {
        // This retry time applies unless a primary answers.
        self.next_round = self.retry_after(self.silent_rounds);
        self.silent_rounds = self.silent_rounds.saturating_add(1);
        if std::mem::take(&mut self.is_behind) {
            self.failed_rounds = self.failed_rounds.saturating_add(1);
        } else if self.asking.is_empty() {
            self.failed_rounds = 0;
        }
        let Some(zone) = self.replica.zone() else { return };
        zone.config
            .upstream()
            .iter()
            .flat_map(|upstream| &upstream.primaries)
            .for_each(|primary| self.ask(*primary));
    }

    fn ask(&mut self, primary: SocketAddr) {
        if let Entry::Vacant(free) = self.asking.entry(primary) {
            free.insert(false);
            let refresh = Refresh { traffic: self.traffic.clone(), replica: self.replica.clone(), primary };
            self.refreshes.spawn(async move { (primary, refresh.run().await) });
        }
    }

    fn throttle(&mut self, primary: SocketAddr, cause: &str) -> &Throttle {
        if self.failures.len() >= MAX_FAILURES {
            self.failures.clear();
        }
        // Digits are ignored, since the serials and seconds in a message change from one try to the next.
        self.failures
            .entry((primary, cause.replace(|c: char| c.is_ascii_digit(), "")))
            .or_insert(Throttle::new())
    }

    fn ended(&mut self, primary: SocketAddr, result: Result<(), Fault>) {
        let again = self.asking.remove(&primary) == Some(true);
        let Some(zone) = self.replica.zone() else { return };
        match &result {
            Ok(()) if !self.is_behind => {
                // The refresh interval is capped at half the expiry, since a longer one could let a healthy zone
                // expire.
                let soa = zone.store.soa_numbers;
                self.next_round = Instant::now() + SECOND * soa.refresh.min(soa.lifetime() / 2).max(1);
                self.silent_rounds = 0;
            }
            Err(Fault::Transfer(_) | Fault::Save(_)) => {
                (self.is_behind, self.next_round) = (true, self.retry_after(self.failed_rounds));
            }
            Ok(()) | Err(Fault::Poll(_) | Fault::Unlisted) => {}
        }
        let (apex, counts, now) = (zone.config.apex, &self.traffic.counts, Time::now());
        match result {
            Err(Fault::Poll(cause) | Fault::Transfer(cause)) => {
                counts.refresh_failures.fetch_add(1, Relaxed);
                let state = if zone.is_available(now) { "" } else { "; the zone gets SERVFAIL" };
                let problem =
                    Problem::new(format_args!("cannot refresh {apex} from {primary}: {cause}{state}"));
                self.throttle(primary, &cause).warn(now, format_args!("{problem}"));
            }
            Err(Fault::Save(problem)) => {
                counts.save_failures.fetch_add(1, Relaxed);
                let message =
                    format_args!("{problem}; {apex} is served, but a restart would lose this version");
                self.throttle(primary, &problem.cause).error(now, message);
            }
            Ok(()) | Err(Fault::Unlisted) => {}
        }
        if again {
            self.ask(primary);
        }
    }
}
