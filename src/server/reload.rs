//! Loads the site again, off the query path, and swaps it in with one step.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::Signal;
use tokio::task::block_in_place;
use tokio::time::sleep;

use super::process;
use super::shared::Shared;
use crate::config::Config;
use crate::config::server::ServerConfig;
use crate::dns::Time;
use crate::files::Place;
use crate::files::watch::Watched;
use crate::log;
use crate::site::live::retire;
use crate::site::{Loader, Site};

/// Changed files must stay as they are for this long, so that a half-written one is not loaded.
const SETTLE: Duration = Duration::from_millis(100);

pub type ReadConfig = Box<dyn Fn(&mut Loader) -> Option<Config> + Send + Sync>;

pub struct Reloader {
    pub read_config: ReadConfig,
    pub watched: Watched,
}

impl Reloader {
    pub(super) async fn run(mut self, shared: Arc<Shared>, mut hangup: Signal) {
        let at_start = shared.live.site.load().config.server.clone();
        loop {
            let interval = shared.live.site.load().config.server.reload_interval;
            tokio::select! {
                _ = hangup.recv() => {}
                () = self.changed(interval) => {}
            }
            let began = NotifyState::monotonic_usec_now();
            process::notify(&[NotifyState::Reloading].into_iter().chain(began).collect::<Vec<_>>());
            let status = process::status(block_in_place(|| self.reload(&shared, &at_start)));
            process::notify(&[NotifyState::Ready, NotifyState::Status(status)]);
        }
    }

    async fn changed(&self, interval: Option<Duration>) {
        let Some(interval) = interval else { return std::future::pending().await };
        loop {
            sleep(interval).await;
            let seen = block_in_place(|| self.watched.again());
            if seen != self.watched {
                sleep(SETTLE).await;
                if block_in_place(|| seen.again()) == seen {
                    return;
                }
            }
        }
    }

    /// Returns whether nothing but rows was held back.
    fn reload(&mut self, shared: &Arc<Shared>, at_start: &ServerConfig) -> bool {
        let exclusive = shared.live.hold_transfers();
        let (mut loader, old) = (Loader::new(Time::now()), shared.live.site.load_full());
        let config = (self.read_config)(&mut loader);
        let site = Arc::new(loader.reload(config, &old));
        shared.live.site.store(site.clone());
        drop(exclusive);
        let Loader { faults, watched, zones_read, .. } = loader;
        self.watched = watched;
        log::problems(&faults.all());
        let (is_new, is_whole) =
            (faults.general.errors() == 0, faults.general.errors() + faults.held_back.errors() == 0);
        if is_new {
            report_lists(&site, &old);
            site.customers
                .save_copies(&site.config.folder, Some(&old.customers))
                .iter()
                .for_each(log::problem);
            let stale = at_start.needs_restart_for(&site.config.server);
            shared.metrics.restart_needed.set((!stale.is_empty()).into());
            stale.iter().for_each(|key| tracing::warn!("`{key}` has changed, which takes a restart"));
        }
        shared.metrics.count_reload(is_whole);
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
        is_whole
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
