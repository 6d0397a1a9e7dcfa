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

    /// A reload holds this, so that no transfer is lost between its reading and its swap.
    pub fn hold_transfers(&self) -> RwLockWriteGuard<'_, ()> {
        self.reloading.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Transfers share this while they save and publish a zone.
    pub fn hold_reloads(&self) -> RwLockReadGuard<'_, ()> {
        self.reloading.read().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Frees a site that has been replaced, once the workers have let go, so that none of them has to.
pub fn retire(old: Arc<Site>) {
    for _ in (0..1000).take_while(|_| Arc::strong_count(&old) > 1) {
        thread::sleep(Duration::from_millis(1));
    }
}
