//! Brings one zone level with one of its primaries, in service and on disk.

use std::fs::File;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Secondaries;
use super::fetch::{self, Fetched};
use crate::dns::{Name, Time};
use crate::files::Problem;
use crate::files::atomic::{self, Access};
use crate::files::watch::{Stamp, stamp};
use crate::log;
use crate::site::live::retire;
use crate::site::{Site, Zone};
use crate::zone::store::Store;
use crate::zone::transfer::{Kind, is_newer, write_copy};

/// How long a transfer has the zone to itself, before other primaries are tried beside it.
const HEAD_START: Duration = Duration::from_secs(3);

pub enum Fault {
    /// A reload took the primary away meanwhile.
    Unlisted,
    Poll(String),
    Transfer(String),
    /// The zone is up to date, and its file is not.
    Save(Problem),
}

/// One secondary zone.
pub struct Replica {
    pub shared: Arc<Secondaries>,
    apex: Name,
    /// Held by the transfer that began first.
    lead: tokio::sync::Mutex<()>,
    /// The file as it was when it last held the data in service. Locked while either changes.
    saved: Mutex<Option<Stamp>>,
}

/// What a primary's serial calls for.
enum Need {
    Confirmation,
    Transfer(Kind),
    /// It is older than this one.
    Nothing(u32),
}

impl Need {
    fn of(zone: &Zone, theirs: u32) -> Self {
        // With the file removed, or the copy expired, any serial is better than ours.
        match zone.serial().filter(|_| zone.config.file().is_some_and(Path::exists)) {
            Some(ours) if ours == theirs => Self::Confirmation,
            Some(ours) if zone.is_available(Time::now()) => {
                if is_newer(theirs, ours) {
                    Self::Transfer(Kind::Incremental)
                } else {
                    Self::Nothing(ours)
                }
            }
            _ => Self::Transfer(Kind::Full),
        }
    }
}

impl Replica {
    /// `zone` is in service, as it was just loaded from its file.
    pub fn new(shared: Arc<Secondaries>, zone: &Zone) -> Self {
        let saved = Mutex::new(zone.config.file().and_then(stamp));
        Self { shared, apex: zone.config.apex, lead: tokio::sync::Mutex::new(()), saved }
    }

    /// The zone in service, unless a reload has removed it or its primaries.
    pub fn zone(&self) -> Option<Arc<Zone>> {
        let site = self.shared.live.site.load();
        site.zones.get(self.apex.view()).filter(|zone| zone.config.upstream().is_some()).cloned()
    }

    fn zone_from(&self, primary: SocketAddr) -> Result<Arc<Zone>, Fault> {
        let is_listed =
            |zone: &Arc<Zone>| zone.config.upstream().is_some_and(|up| up.primaries.contains(&primary));
        self.zone().filter(is_listed).ok_or(Fault::Unlisted)
    }

    pub async fn refresh(self: &Arc<Self>, primary: SocketAddr) -> Result<(), Fault> {
        let turns = self.shared.turns(primary);
        let theirs = {
            let _turn = turns.polls.acquire().await;
            self.blocking(move |this| fetch::serial(&*this.zone_from(primary)?, primary).map_err(Fault::Poll))
                .await?
        };
        let need = Need::of(&*self.zone_from(primary)?, theirs);
        let _places = match need {
            Need::Nothing(ours) => {
                return Err(Fault::Poll(format!("its serial {theirs} is older than {ours}")));
            }
            Need::Confirmation => None,
            Need::Transfer(_) => {
                Some((timeout(HEAD_START, self.lead.lock()).await, turns.transfers.acquire().await))
            }
        };
        self.blocking(move |this| this.catch_up(primary, theirs)).await
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let this = self.clone();
        let ended = spawn_blocking(move || work(&this)).await;
        ended.unwrap_or_else(|_| Err(Fault::Transfer("internal error".into())))
    }

    fn catch_up(&self, primary: SocketAddr, theirs: u32) -> Result<(), Fault> {
        let mut has_tried_increments = false;
        // Another primary can bring the zone up to date during any wait.
        loop {
            let zone = self.zone_from(primary)?;
            let kind = match Need::of(&zone, theirs) {
                Need::Confirmation => return self.confirm(primary, theirs),
                Need::Nothing(_) => return Ok(()),
                Need::Transfer(kind) => kind,
            };
            let asked = if has_tried_increments { Kind::Full } else { kind };
            let fetched =
                fetch::transfer(&zone, primary, asked, (kind == Kind::Incremental).then_some(&zone.store));
            let came = fetched.as_ref().map_or(asked, |fetched| fetched.kind);
            self.shared.counts.transfers(came, fetched.is_ok()).inc();
            match fetched {
                Ok(fetched) => return self.install(zone, primary, fetched),
                Err(cause) if asked == Kind::Full => return Err(Fault::Transfer(cause)),
                Err(_) => has_tried_increments = true,
            }
        }
    }

    /// Starts the expiry afresh. The file's time carries that over a restart, so it must hold the same data.
    fn confirm(&self, primary: SocketAddr, serial: u32) -> Result<(), Fault> {
        let _no_reload = self.shared.live.hold_reloads();
        let mut saved = self.saved.lock().unwrap_or_else(PoisonError::into_inner);
        let (zone, now) = (self.zone_from(primary)?, Time::now());
        let Some(path) = zone.config.file().filter(|_| zone.serial() == Some(serial)) else { return Ok(()) };
        zone.expiry.renew(&zone.store, now);
        *saved = saved.and_then(|expected| touch(path, expected, now));
        if saved.is_some() { Ok(()) } else { save(&zone, &zone.store, &mut saved) }
    }

    /// Serves what was fetched for `base`, unless another primary has brought the same or better.
    fn install(&self, base: Arc<Zone>, primary: SocketAddr, fetched: Fetched) -> Result<(), Fault> {
        let Fetched { store, kind, warnings } = fetched;
        let (serial, records) = (store.soa_numbers.serial, store.record_count);
        let no_reload = self.shared.live.hold_reloads();
        let mut saved = self.saved.lock().unwrap_or_else(PoisonError::into_inner);
        let current = self.zone_from(primary)?;
        if current.config.dnssec != base.config.dnssec {
            return Err(Fault::Transfer("the zone's settings changed during the transfer".into()));
        }
        if current.serial().is_some_and(|ours| Some(ours) != base.serial() && !is_newer(serial, ours)) {
            return Ok(());
        }
        // Saved first, so that no answer is given that a crash could take back.
        let result = save(&current, &store, &mut saved);
        let updated = Arc::new(current.with_store(Arc::new(store), Time::now()));
        let old = self.shared.live.site.rcu(|site| {
            let mut site = Site::clone(site);
            site.zones.insert(self.apex.view(), updated.clone());
            site
        });
        drop((saved, no_reload, base, current));
        log::problems(&warnings);
        let how = if kind == Kind::Full { "AXFR" } else { "IXFR" };
        tracing::info!(serial, records, "transferred {} from {primary} by {how}", self.apex);
        retire(old);
        result
    }
}

/// Sets the time of a file that is still as `expected`.
fn touch(path: &Path, expected: Stamp, now: Time) -> Option<Stamp> {
    let copy = File::open(path).ok()?;
    let stamp = || copy.metadata().ok().map(Stamp::from);
    (stamp()? == expected && copy.set_modified(now.into()).is_ok()).then(stamp)?
}

fn save(zone: &Zone, store: &Store, saved: &mut Option<Stamp>) -> Result<(), Fault> {
    *saved = None;
    let path = zone.config.file().ok_or(Fault::Unlisted)?;
    let written = atomic::replace(path, Access::Public, |out| write_copy(store, out));
    *saved = Some(written.map_err(Fault::Save)?.into());
    Ok(())
}
