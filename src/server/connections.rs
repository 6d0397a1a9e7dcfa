//! Accepts TCP connections up to a cap. At the cap, an old connection makes way for the new one.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ipnet::IpNet;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};

use crate::dns::Time;
use crate::log::Throttle;

/// The other end of one connection.
pub struct Client {
    pub peer: IpAddr,
    /// When it last brought a whole query, or connected.
    active_at: AtomicU64,
    evicted: Notify,
}

impl Client {
    pub fn touch(&self, now: Time) {
        self.active_at.store(now.micros(), Relaxed);
    }

    /// Whose connections count together.
    fn network(&self) -> IpNet {
        IpNet::new_assert(self.peer, if self.peer.is_ipv4() { 32 } else { 56 }).trunc()
    }
}

type Open = HashMap<IpNet, Vec<Arc<Client>>>;

pub struct Connections {
    open: Mutex<Open>,
    places: Arc<Semaphore>,
}

impl Connections {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { open: Mutex::default(), places: Arc::new(Semaphore::new(limit)) })
    }

    /// Runs `handle` for each connection. How one ends is the client's business, and is not logged.
    pub async fn serve<F>(
        self: Arc<Self>,
        listener: TcpListener,
        handle: impl Fn(TcpStream, Arc<Client>) -> F,
    ) where
        F: Future<Output = io::Result<()>> + Send + 'static,
    {
        loop {
            let (stream, peer) = accept(&listener).await;
            if self.places.available_permits() == 0 {
                self.evict();
            }
            // An evicted connection has closed by the time this returns, so descriptors stay bounded.
            let place = self.places.clone().acquire_owned().await;
            let client =
                Arc::new(Client { peer, active_at: Time::now().micros().into(), evicted: Notify::new() });
            self.open().entry(client.network()).or_default().push(client.clone());
            let (connections, conversation) = (self.clone(), handle(stream, client.clone()));
            tokio::spawn(async move {
                tokio::select! {
                    _ = conversation => {}
                    () = client.evicted.notified() => {}
                }
                drop(place);
                forget(&mut connections.open(), &client);
            });
        }
    }

    fn open(&self) -> MutexGuard<'_, Open> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Closes the longest idle connection of the client that has the most, so a hog pays for itself.
    fn evict(&self) {
        let mut open = self.open();
        let most = open.values().map(Vec::len).max();
        let candidates = open.values().filter(|list| Some(list.len()) == most).flatten();
        if let Some(victim) = candidates.min_by_key(|client| client.active_at.load(Relaxed)).cloned() {
            forget(&mut open, &victim);
            victim.evicted.notify_one();
        }
    }
}

fn forget(open: &mut Open, client: &Arc<Client>) {
    let list = open.entry(client.network()).or_default();
    list.retain(|other| !Arc::ptr_eq(other, client));
    if list.is_empty() {
        open.remove(&client.network());
    }
}

async fn accept(listener: &TcpListener) -> (TcpStream, IpAddr) {
    static FAILURES: Throttle = Throttle::new();
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => return (stream, peer.ip()),
            Err(cause) => {
                FAILURES.warn(Time::now(), format_args!("cannot accept a TCP connection: {cause}"));
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
    }
}
