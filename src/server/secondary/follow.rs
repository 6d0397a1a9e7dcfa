//! Keeps one zone in step with its primaries (RFC 1034 §4.3.5, RFC 1996).

use std::collections::HashMap;
use std::fs::File;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{Instant, sleep_until};

use super::fetch::{self, Fetched};
use crate::dns::{Name, Time};
use crate::files::Problem;
use crate::files::atomic::{self, Access};
use crate::server::log::{self, Throttle};
use crate::server::{Shared, retire};
use crate::site::{Site, Zone};
use crate::zone::transfer::{Kind, is_newer, write_copy};

const SECOND: Duration = Duration::from_secs(1);
/// The longest wait between tries for a zone that is not being served.
const RETRY_WITHOUT_COPY: u32 = 60;
/// Keeps a stream of NOTIFY messages, which can be forged, from becoming a stream of polls.
const LEAST_GAP: Duration = Duration::from_millis(100);

struct Follower {
    shared: Arc<Shared>,
    apex: Name,
    /// All primaries are asked side by side, so that a dead one delays nothing.
    polls: JoinSet<(SocketAddr, Result<u32, String>)>,
    /// The primaries being asked, and whether to ask again because the answer may be out of date.
    asking: HashMap<SocketAddr, bool>,
    next_round: Instant,
    /// A transfer failed in this round, so another primary's old serial must not put off the retry.
    is_behind: bool,
    /// Rounds in a row in which no primary answered, and in which a transfer failed.
    silent_rounds: u32,
    failed_rounds: u32,
    failures: Throttle,
}

pub async fn run(shared: Arc<Shared>, apex: Name, wake: Arc<Notify>) {
    let mut follower = Follower {
        shared,
        apex,
        polls: JoinSet::new(),
        asking: HashMap::new(),
        next_round: Instant::now() + SECOND,
        is_behind: false,
        silent_rounds: 0,
        failed_rounds: 0,
        failures: Throttle::new(),
    };
    let mut quiet_until = Instant::now();
    loop {
        let woken = async {
            sleep_until(quiet_until).await;
            wake.notified().await;
        };
        tokio::select! {
            Some(Ok((primary, serial))) = follower.polls.join_next() => follower.polled(primary, serial).await,
            () = sleep_until(follower.next_round) => follower.start_round(),
            () = woken => {
                (follower.silent_rounds, quiet_until) = (0, Instant::now() + LEAST_GAP);
                follower.start_round();
            }
        }
    }
}

impl Follower {
    fn zone(&self) -> Option<Arc<Zone>> {
        secondary(&self.shared.site.load(), &self.apex).cloned()
    }

    /// The wait doubles with each failure, from a second up to the SOA's retry.
    fn retry_after(&self, failures: u32) -> Instant {
        let in_service = self.zone().filter(|zone| zone.is_available(Time::now()));
        let most = in_service.map_or(RETRY_WITHOUT_COPY, |zone| zone.store.soa_numbers.retry);
        Instant::now() + SECOND * 2u32.saturating_pow(failures).min(most).max(1)
    }

    fn start_round(&mut self) {
        // This stands unless a primary answers.
        self.next_round = self.retry_after(self.silent_rounds);
        (self.silent_rounds, self.is_behind) = (self.silent_rounds.saturating_add(1), false);
        let Some(zone) = self.zone() else { return };
        zone.config
            .upstream()
            .iter()
            .flat_map(|upstream| &upstream.primaries)
            .for_each(|primary| self.ask(*primary));
    }

    fn ask(&mut self, primary: SocketAddr) {
        let Some(zone) = self.zone() else { return };
        if *self.asking.entry(primary).and_modify(|again| *again = true).or_default() {
            return;
        }
        let turns = self.shared.secondaries.turns(primary);
        self.polls.spawn(async move {
            let _turn = turns.polls.acquire().await;
            (primary, blocking(move || fetch::serial(&zone, primary)).await)
        });
    }

    async fn polled(&mut self, primary: SocketAddr, serial: Result<u32, String>) {
        let again = self.asking.remove(&primary) == Some(true);
        let is_listed =
            |zone: &Arc<Zone>| zone.config.upstream().is_some_and(|up| up.primaries.contains(&primary));
        let Some(zone) = self.zone().filter(is_listed) else { return };
        match self.catch_up(zone.clone(), primary, serial).await {
            Ok(()) if self.is_behind => {}
            Ok(()) => {
                // A refresh that is not well inside the expiry would let a healthy zone lapse.
                let soa = self.zone().unwrap_or(zone).store.soa_numbers;
                self.next_round = Instant::now() + SECOND * soa.refresh.min(soa.expire / 2).max(1);
                self.silent_rounds = 0;
            }
            Err(cause) => {
                let now = Time::now();
                self.shared.metrics.refresh_failures.inc();
                let state = if zone.is_available(now) { "" } else { "; the zone gets SERVFAIL" };
                let problem =
                    Problem::new(format_args!("cannot refresh {} from {primary}: {cause}{state}", self.apex));
                self.failures.warn(now, format_args!("{problem}"));
            }
        }
        if again {
            self.ask(primary);
        }
    }

    async fn catch_up(
        &mut self,
        zone: Arc<Zone>,
        primary: SocketAddr,
        theirs: Result<u32, String>,
    ) -> Result<(), String> {
        let (theirs, shared) = (theirs?, self.shared.clone());
        // With the file removed, or the copy expired, any serial is better than ours.
        let saved = zone.serial().filter(|_| zone.config.file().is_some_and(Path::exists));
        let has_base = saved.is_some() && zone.is_available(Time::now());
        match saved {
            Some(ours) if ours == theirs => {
                confirm(&zone);
                return Ok(());
            }
            Some(ours) if has_base && !is_newer(theirs, ours) => {
                return Err(format!("its serial {theirs} is older than {ours}"));
            }
            _ => {}
        }
        let turns = shared.secondaries.turns(primary);
        let _turn = turns.transfers.acquire().await;
        let transferred = blocking(move || transfer(&shared, zone, primary, has_base)).await;
        self.is_behind = transferred.is_err();
        if self.is_behind {
            self.next_round = self.retry_after(self.failed_rounds);
        }
        self.failed_rounds = if self.is_behind { self.failed_rounds.saturating_add(1) } else { 0 };
        transferred
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    spawn_blocking(work).await.unwrap_or_else(|_| Err("internal error".into()))
}

fn secondary<'s>(site: &'s Site, apex: &Name) -> Option<&'s Arc<Zone>> {
    site.zones.get(apex.view()).filter(|zone| zone.config.upstream().is_some())
}

/// Starts the expiry afresh. The copy's time carries that over a restart.
fn confirm(zone: &Zone) {
    let now = Time::now();
    zone.expiry.renew(&zone.store, now);
    if let Some(upstream) = zone.config.upstream() {
        // At worst the copy expires early after a restart.
        let _ = File::open(&upstream.copy).and_then(|copy| copy.set_modified(now.into()));
    }
}

fn transfer(shared: &Shared, zone: Arc<Zone>, primary: SocketAddr, has_base: bool) -> Result<(), String> {
    let attempt = |asked| {
        let fetched = fetch::transfer(&zone, primary, asked, has_base.then_some(&zone.store));
        shared
            .metrics
            .count_transfer(fetched.as_ref().map_or(asked, |fetched| fetched.kind), fetched.is_ok());
        fetched
    };
    let incremental = has_base.then(|| attempt(Kind::Incremental).ok()).flatten();
    let Fetched { store, kind, warnings } = incremental.map_or_else(|| attempt(Kind::Full), Ok)?;
    let (apex, serial, records) = (zone.config.apex, store.soa_numbers.serial, store.record_count);

    let no_reload = shared.reloading.read().unwrap_or_else(PoisonError::into_inner);
    let current = secondary(&shared.site.load(), &apex)
        .filter(|current| current.config.dnssec == zone.config.dnssec)
        .cloned();
    let current = current.ok_or("the zone's settings changed during the transfer")?;
    // Saved first, so that no answer is given that a crash could take back.
    if let Some(Err(problem)) =
        current.config.file().map(|copy| atomic::replace(copy, Access::Public, |out| write_copy(&store, out)))
    {
        shared.metrics.save_failures.inc();
        tracing::error!("{problem}; {apex} is served, but a restart would lose this version");
    }
    let updated = Arc::new(current.with_store(Arc::new(store), Time::now()));
    let old = shared.site.rcu(|site| {
        let mut site = Site::clone(site);
        site.zones.insert(apex.view(), updated.clone());
        site
    });
    drop((no_reload, zone, current));
    log::problems(&warnings);
    tracing::info!(
        serial,
        records,
        "transferred {apex} from {primary} by {}",
        if kind == Kind::Full { "AXFR" } else { "IXFR" }
    );
    retire(old);
    Ok(())
}
