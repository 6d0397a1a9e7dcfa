//! The site in service, which reloads and transfers replace.

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::thread;
use std::time::Duration;

use arc_swap::ArcSwap;

use super::snapshot::Site;

pub struct Live {
    pub site: ArcSwap<Site>,
    reloading: RwLock<()>,
}

impl Live {
    pub fn new(site: Site) -> Arc<Self> {
        Arc::new(Self { site: ArcSwap::from_pointee(site), reloading: RwLock::default() })
    }

    /// A reload holds this guard, so that no zone transfer is lost between its reading the old site and its swapping in
    /// the new.
    pub fn hold_transfers(&self) -> RwLockWriteGuard<'_, ()> {
        self.reloading.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Zone transfers share this guard while they save and publish a zone.
    pub fn hold_reloads(&self) -> RwLockReadGuard<'_, ()> {
        self.reloading.read().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Frees a site that has been replaced. It first waits for the workers to release the site, so that no worker spends
/// time freeing it.
pub fn retire(old: Arc<Site>) {
    for _ in (0..1000).take_while(|_| Arc::strong_count(&old) > 1) {
        thread::sleep(Duration::from_millis(1));
    }
}
