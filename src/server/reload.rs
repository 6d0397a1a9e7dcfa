//! Loads the site again, off the query path, and swaps it in with one step.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::Signal;
use tokio::task::block_in_place;
use tokio::time::sleep;

use super::api::Listeners;
use super::inbox::{Inbox, LoadedArchive};
use super::process;
use super::shared::Shared;
use crate::config::Config;
use crate::config::server::ServerConfig;
use crate::dns::Time;
use crate::files::Place;
use crate::files::Problem;
use crate::files::watch::Watched;
use crate::site::live::retire;
use crate::site::status::Condition;
use crate::site::{Loader, Site};

/// Changed files must stay as they are for this long, so that a half-written one is not loaded.
const SETTLE: Duration = Duration::from_millis(100);

pub type ReadConfig = Box<dyn Fn(&mut Loader) -> Option<Config> + Send + Sync>;

pub struct Reloader {
    /// Reads a configuration that is not in an archive.
    pub read_config: ReadConfig,
    /// The files of such a configuration.
    pub watched: Watched,
    pub inbox: Option<Inbox>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// A signal, or a change to a watched file.
    Asked,
    NewArchive,
}

/// The result of a reload.
struct Loaded {
    site: Site,
    /// `None` if an archive was refused.
    loader: Option<Loader>,
}

impl Reloader {
    pub(super) async fn run(mut self, shared: Arc<Shared>, api: Arc<Listeners>, mut hangup: Signal) {
        let at_start = shared.live.site.load().config.server.clone();
        loop {
            let interval = shared.live.site.load().config.server.reload_interval;
            let cause = tokio::select! {
                _ = hangup.recv() => Cause::Asked,
                () = changed(&self.watched, interval) => Cause::Asked,
                () = delivered(self.inbox.as_mut(), &shared) => Cause::NewArchive,
            };
            let began = NotifyState::monotonic_usec_now();
            process::notify(&[NotifyState::Reloading].into_iter().chain(began).collect::<Vec<_>>());
            block_in_place(|| self.reload(&shared, &api, cause, &at_start));
            let status = process::status(shared.metrics.last_reload_failed.get() == 0);
            process::notify(&[NotifyState::Ready, NotifyState::Status(status)]);
        }
    }

    fn reload(&mut self, shared: &Arc<Shared>, api: &Listeners, cause: Cause, at_start: &ServerConfig) {
        let (exclusive, old) = (shared.live.hold_transfers(), shared.live.site.load_full());
        let Some(Loaded { mut site, loader }) = self.load(&old, cause) else { return };
        let stale = at_start.needs_restart_for(&site.config.server);
        Arc::make_mut(&mut site.condition).needs_restart = !stale.is_empty();
        let site = shared.changes.adopt(site);
        drop(exclusive);
        api.follow();
        shared.metrics.restart_needed.set((!stale.is_empty()).into());
        let Some(Loader { faults, zones_read, .. }) = loader else {
            shared.metrics.count_reload(false);
            return tracing::error!("reload failed; the site in service stays as it is");
        };
        faults.all().log();
        let (is_new, is_whole) =
            (faults.general.errors() == 0, faults.general.errors() + faults.held_back.errors() == 0);
        if is_new {
            report_lists(&site, &old);
            site.save_lists(Some(&old)).iter().for_each(Problem::log);
            stale.iter().for_each(|key| tracing::warn!("`{key}` has changed, which needs a restart"));
        }
        shared.metrics.count_reload(is_whole && site.condition.refusal.is_none());
        let (zones, lists_read) =
            (site.config.zones.len(), site.customers.slots.iter().any(|slot| slot.is_new));
        if !is_new {
            tracing::error!("reload failed; the last good data stays in service, with any new keys");
        } else {
            if !is_whole {
                tracing::error!(
                    "reload failed for the files named above; their last good data, if any, stays in service"
                );
            }
            tracing::info!(zones, zones_read, lists_read, "reloaded");
        }
        shared.secondaries.follow_all();
        retire(old);
    }

    /// `None` if there is nothing to do yet.
    fn load(&mut self, old: &Site, cause: Cause) -> Option<Loaded> {
        let is_packed = old.condition.archive.is_some();
        // A node goes back to an old `nibbled.toml` only when it is asked to, since the archive may be gone for just a
        // moment.
        let does_without = |inbox: &Inbox| {
            if is_packed { cause == Cause::Asked && inbox.is_unused() } else { inbox.is_absent() }
        };
        let condition = match &mut self.inbox {
            None => Arc::default(),
            Some(inbox) if does_without(inbox) => {
                inbox.note_absence();
                if cause == Cause::NewArchive {
                    // If the archive that has gone was refused, that refusal is cleared by the next reload.
                    return None;
                }
                Arc::default()
            }
            Some(inbox) => match inbox.offer(old, Time::now())? {
                Ok(mut taken) => {
                    inbox.save(&mut taken).iter().for_each(Problem::log);
                    let LoadedArchive { site, loader, .. } = taken;
                    self.watched = Watched::default();
                    return Some(Loaded { site, loader: Some(loader) });
                }
                Err(refused) => {
                    refused.problems.log();
                    let condition = refused.added_to(&old.condition);
                    if is_packed || cause == Cause::NewArchive {
                        return Some(Loaded { site: Site { condition, ..old.clone() }, loader: None });
                    }
                    condition
                }
            },
        };
        let mut loader = Loader::new(Time::now());
        let config = (self.read_config)(&mut loader);
        let mut site = loader.reload(config, old);
        if site.config.files.mount().is_none() {
            site.condition = condition;
            self.inbox.iter_mut().filter(|_| is_packed).for_each(Inbox::forget);
            self.watched = std::mem::take(&mut loader.watched);
        }
        Some(Loaded { site, loader: Some(loader) })
    }
}

async fn changed(watched: &Watched, interval: Option<Duration>) {
    let Some(interval) = interval else { return std::future::pending().await };
    loop {
        sleep(interval).await;
        let seen = block_in_place(|| watched.again());
        if seen != *watched {
            sleep(SETTLE).await;
            if block_in_place(|| seen.again()) == seen {
                return;
            }
        }
    }
}

/// Returns once there is a new archive. While it waits, it drops from the status any stray KSK files that the operator
/// has removed.
async fn delivered(inbox: Option<&mut Inbox>, shared: &Shared) {
    let Some(inbox) = inbox else { return std::future::pending().await };
    while !block_in_place(|| inbox.has_changed()) {
        block_in_place(|| forget_removed_ksks(shared));
        inbox.wait().await;
    }
}

fn forget_removed_ksks(shared: &Shared) {
    let condition = shared.live.site.load().condition.clone();
    if condition.stray_ksks.first().is_some_and(|(_, path)| !path.exists()) {
        let mut condition = Condition::clone(&condition);
        condition.stray_ksks.retain(|(_, path)| path.exists());
        let condition = Arc::new(condition);
        shared.live.site.rcu(|old| Site { condition: condition.clone(), ..Site::clone(old) });
    }
}

fn report_lists(site: &Site, old: &Site) {
    for (slot, (gained, lost)) in site.customers.changes_since(&old.customers) {
        let (list, rows, left_out) =
            (Place::file(&slot.list.file), slot.list.rows_in_use, slot.rows_left_out);
        tracing::info!(rows, gained, lost, left_out, "{list}: the list was read");
    }
    for list in site.customers.dropped_since(&old.customers) {
        tracing::info!(lost = list.rows_in_use, "{}: the list is no longer served", Place::file(&list.file));
    }
}
