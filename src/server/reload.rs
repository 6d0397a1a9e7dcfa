//! Loads the site again, off the query path, and swaps it in whole or not at all.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::Signal;
use tokio::task::block_in_place;
use tokio::time::sleep;

use super::process;
use super::shared::Shared;
use crate::config::server::ServerConfig;
use crate::dns::Time;
use crate::files::watch::Watched;
use crate::log;
use crate::site::live::retire;
use crate::site::{Loader, Site};

/// Changed files must stay as they are for this long, so that a half-written one is not loaded.
const SETTLE: Duration = Duration::from_millis(100);

pub type Load = Box<dyn Fn(&mut Loader) -> Option<Site> + Send + Sync>;

pub struct Reloader {
    pub load: Load,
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
            let status = if block_in_place(|| self.reload(&shared, &at_start)) {
                ""
            } else {
                "The last reload failed"
            };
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

    fn reload(&mut self, shared: &Arc<Shared>, at_start: &ServerConfig) -> bool {
        let exclusive = shared.live.hold_transfers();
        let mut loader = Loader::new(Time::now());
        loader.previous = Some(shared.live.site.load_full());
        let site = (self.load)(&mut loader);
        log::problems(&loader.problems);
        log::problems(&loader.held_back);
        (self.watched, loader.previous) = (loader.watched, None);
        let Some(site) = site else {
            shared.metrics.count_reload(false);
            tracing::error!("reload failed; the last good data stays in service");
            return false;
        };
        let (stale, zones) = (at_start.needs_restart_for(&site.config.server), site.config.zones.len());
        let old = shared.live.site.swap(Arc::new(site));
        drop(exclusive);
        let is_whole = loader.held_back.errors() == 0;
        shared.metrics.count_reload(is_whole);
        if !is_whole {
            tracing::error!(
                "reload failed for the keys named above; those zones keep the keys that they had, if any"
            );
        }
        shared.metrics.restart_needed.set((!stale.is_empty()).into());
        stale.iter().for_each(|key| tracing::warn!("`{key}` has changed, which takes a restart"));
        tracing::info!(zones, zones_read = loader.zones_read, lists_read = loader.has_read_lists, "reloaded");
        shared.secondaries.follow_all();
        retire(old);
        is_whole
    }
}
