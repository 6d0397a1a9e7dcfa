//! The cap on TCP connections. When it is reached, an old connection makes way for the new one.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ipnet::IpNet;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::dns::Time;

struct State {
    client: IpNet,
    /// When it last brought a whole query, or was opened.
    active_at: AtomicU64,
    evicted: Notify,
}

type Open = HashMap<IpNet, Vec<Arc<State>>>;

pub struct Connections {
    open: Mutex<Open>,
    places: Arc<Semaphore>,
}

/// A connection's place, given up when this is dropped.
pub struct Ticket {
    connections: Arc<Connections>,
    state: Arc<State>,
    _place: OwnedSemaphorePermit,
}

impl Connections {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { open: Mutex::default(), places: Arc::new(Semaphore::new(limit)) })
    }

    fn open(&self) -> MutexGuard<'_, Open> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until an evicted connection has really closed, so descriptors stay within the limit.
    pub async fn admit(self: &Arc<Self>, peer: IpAddr) -> Option<Ticket> {
        if self.places.available_permits() == 0 {
            self.evict();
        }
        let place = self.places.clone().acquire_owned().await.ok()?;
        let client = IpNet::new(peer, if peer.is_ipv4() { 32 } else { 56 }).ok()?.trunc();
        let state =
            Arc::new(State { client, active_at: Time::now().micros().into(), evicted: Notify::new() });
        self.open().entry(client).or_default().push(state.clone());
        Some(Ticket { connections: self.clone(), state, _place: place })
    }

    /// Closes the longest idle connection of the client that has the most, so a hog pays for itself.
    fn evict(&self) {
        let mut open = self.open();
        let most = open.values().map(Vec::len).max();
        let candidates = open.values().filter(|list| Some(list.len()) == most).flatten();
        if let Some(victim) = candidates.min_by_key(|state| state.active_at.load(Relaxed)).cloned() {
            forget(&mut open, &victim);
            victim.evicted.notify_one();
        }
    }
}

fn forget(open: &mut Open, state: &Arc<State>) {
    let list = open.entry(state.client).or_default();
    list.retain(|other| !Arc::ptr_eq(other, state));
    if list.is_empty() {
        open.remove(&state.client);
    }
}

impl Ticket {
    pub fn touch(&self, now: Time) {
        self.state.active_at.store(now.micros(), Relaxed);
    }

    pub async fn evicted(&self) {
        self.state.evicted.notified().await;
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        forget(&mut self.connections.open(), &self.state);
    }
}
