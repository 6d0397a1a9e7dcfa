//! One secondary zone, in service and on disk.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use tokio::sync::Notify;

use super::saved::Saved;
use crate::dns::{Name, Time};
use crate::files::parallel::locked;
use crate::files::{Problem, Problems};
use crate::site::live::{Live, retire};
use crate::site::{Site, Zone};
use crate::zone::transfer::{Version, is_newer};

/// How many different warnings are remembered, so that each is logged once and not at every transfer.
const MAX_WARNED: usize = 100;

pub enum Fault {
    /// A reload has since removed this primary from the configuration.
    Unlisted,
    Poll(String),
    Transfer(String),
    /// The zone in service is up to date, but it could not be saved to disk.
    Save(Problem),
}

pub struct Replica {
    live: Arc<Live>,
    pub apex: Name,
    /// Notify this to have the primaries asked at once.
    pub wake: Notify,
    /// Held by the transfer that began first.
    pub first_transfer: tokio::sync::Mutex<()>,
    /// Locked while the files or the data in service change.
    saved: Mutex<Option<Saved>>,
    /// The uptime at which a primary last confirmed the zone.
    confirmed: Mutex<Option<Duration>>,
    warned: Mutex<HashSet<String>>,
}

impl Replica {
    /// `zone` is in service, as it was just loaded from its file.
    pub fn new(live: Arc<Live>, zone: &Zone) -> Self {
        let (wake, first_transfer, confirmed, warned) = Default::default();
        let saved = Mutex::new(zone.config.upstream().map(|upstream| Saved::new(upstream, zone.loaded_from)));
        Self { live, apex: zone.config.apex, wake, first_transfer, saved, confirmed, warned }
    }

    /// The zone in service, unless a reload has removed it or its primaries.
    pub fn zone(&self) -> Option<Arc<Zone>> {
        let site = self.live.site.load();
        site.zones.get(self.apex.view()).filter(|zone| zone.config.upstream().is_some()).cloned()
    }

    pub fn zone_from(&self, primary: SocketAddr) -> Result<Arc<Zone>, Fault> {
        self.zone().filter(|zone| has_primary(zone, primary)).ok_or(Fault::Unlisted)
    }

    /// Runs `work` while nothing else changes the zone or its files.
    fn exclusively<T>(&self, work: impl FnOnce(&Zone, &mut Saved) -> T) -> Option<T> {
        let _no_reload = self.live.hold_reloads();
        let mut saved = locked(&self.saved);
        let zone = self.zone()?;
        let upstream = zone.config.upstream()?;
        saved.take_if(|saved| saved.path != upstream.copy);
        Some(work(&zone, saved.get_or_insert_with(|| Saved::new(upstream, zone.loaded_from))))
    }

    /// Whether the operator has removed the copy, to have it transferred afresh.
    pub fn was_removed(&self) -> bool {
        self.exclusively(|_, saved| saved.was_removed()).unwrap_or(false)
    }

    pub fn fold_journal(&self) -> Result<(), Problem> {
        self.exclusively(|zone, saved| saved.fold(&zone.store)).unwrap_or(Ok(()))
    }

    fn note_confirmation(&self) {
        *locked(&self.confirmed) = Some(uptime());
    }

    /// Restarts the expiry timer, if the zone still has this serial.
    pub fn confirm(&self, serial: u32) -> Result<(), Fault> {
        let confirmed = self.exclusively(|zone, saved| {
            if zone.serial() != Some(serial) {
                return Ok(());
            }
            let now = Time::now();
            self.note_confirmation();
            zone.expiry.renew(&zone.store, now);
            saved.confirm(&zone.store, now).map_err(Fault::Save)
        });
        confirmed.unwrap_or(Err(Fault::Unlisted))
    }

    /// After a step of the clock, sets the expiry by the time that has really passed.
    pub fn recompute_expiry(&self, now: Time) {
        let Some(zone) = self.zone().filter(|zone| zone.serial().is_some()) else { return };
        let confirmed = *locked(&self.confirmed);
        let by_uptime = confirmed.map(|confirmed| now - uptime().saturating_sub(confirmed));
        let by_file = || Some(now.min(zone.config.file()?.metadata().ok()?.modified().ok()?.into()));
        if let Some(confirmed) = by_uptime.or_else(by_file) {
            zone.expiry.renew(&zone.store, confirmed);
        }
    }

    /// Puts a transferred version in service, unless another primary has meanwhile supplied the same or a newer one.
    /// `base` is the zone as it was when the transfer began.
    pub fn install(&self, base: Arc<Zone>, primary: SocketAddr, version: Version) -> Result<(), Fault> {
        let (kind, Version { store, changes, warnings }) = (version.kind(), version);
        let (serial, records) = (store.soa_numbers.serial, store.record_count);
        let installed = self.exclusively(|current, saved| {
            let is_overtaken = |ours| Some(ours) != base.serial() && !is_newer(serial, ours);
            if current.serial().is_some_and(is_overtaken) || !has_primary(current, primary) {
                return None;
            }
            // The version is saved before it is served, so that a crash cannot undo an answer that was already given.
            let changes = changes.filter(|_| Arc::ptr_eq(&current.store, &base.store));
            let result = saved.save(&store, changes.as_ref(), Time::now());
            self.note_confirmation();
            let updated = Arc::new(current.with_store(Arc::new(store), Time::now()));
            let old = self.live.site.rcu(|site| {
                let mut site = Site::clone(site);
                site.zones.insert(self.apex.view(), updated.clone());
                site
            });
            Some((old, result))
        });
        drop(base);
        let Some((old, result)) = installed.flatten() else { return Ok(()) };
        self.warn(&warnings);
        tracing::info!(serial, records, "transferred {} from {primary} by {kind}", self.apex);
        retire(old);
        result.map_err(Fault::Save)
    }

    fn warn(&self, warnings: &Problems) {
        let mut warned = locked(&self.warned);
        if warned.len() > MAX_WARNED {
            warned.clear();
        }
        for warning in warnings.iter().filter(|warning| warned.insert(warning.cause.clone())) {
            tracing::warn!("{warning}");
        }
    }
}

fn has_primary(zone: &Zone, primary: SocketAddr) -> bool {
    zone.config.upstream().is_some_and(|upstream| upstream.primaries.contains(&primary))
}

/// The time since boot. Setting the clock does not change it, and it keeps counting while the host is suspended.
fn uptime() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from)
}
