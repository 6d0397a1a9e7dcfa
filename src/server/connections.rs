//! Accepts TCP connections up to a cap. At the cap, an old connection makes way for the new one.

use std::io;
use std::net::{IpAddr, TcpListener};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use foldhash::HashMap;
use ipnet::IpNet;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::net::TcpStream;
use tokio::sync::{Notify, Semaphore};

use crate::dns::Time;
use crate::files::parallel::locked;
use crate::guard::log_throttle::Throttle;

/// The other end of one connection.
pub struct Client {
    pub peer: IpAddr,
    /// The network that this connection is counted against. It changes only while the open connections are locked.
    network: Mutex<IpNet>,
    /// When the client last sent a whole query, or else when it connected.
    active_at: AtomicU64,
    evicted: Notify,
    connections: Arc<Connections>,
}

impl Client {
    pub fn touch(&self, now: Time) {
        self.active_at.store(now.micros(), Relaxed);
    }

    /// Counts a load balancer's connection against the real client's address.
    pub fn count_as(self: &Arc<Self>, address: IpAddr) {
        let mut open = self.connections.open();
        if forget(&mut open, self) {
            *self.network() = network_of(address);
            remember(&mut open, self);
        }
    }

    fn network(&self) -> MutexGuard<'_, IpNet> {
        locked(&self.network)
    }
}

fn network_of(address: IpAddr) -> IpNet {
    IpNet::new_assert(address, if address.is_ipv4() { 32 } else { 56 }).trunc()
}

type Open = HashMap<IpNet, Vec<Arc<Client>>>;

pub struct Connections {
    open: Mutex<Open>,
    permits: Arc<Semaphore>,
}

impl Connections {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { open: Mutex::default(), permits: Arc::new(Semaphore::new(limit)) })
    }

    /// Runs `handle` for each connection. A connection's errors are up to the client, so they are not logged.
    pub async fn serve<F>(
        self: Arc<Self>,
        listener: AsyncFd<TcpListener>,
        handle: impl Fn(TcpStream, Arc<Client>) -> F,
    ) where
        F: Future<Output = io::Result<()>> + Send + 'static,
    {
        loop {
            let (stream, peer) = accept(&listener).await;
            if self.permits.available_permits() == 0 {
                self.evict();
            }
            // An evicted connection has closed by the time this returns, so descriptors stay bounded.
            let permit = self.permits.clone().acquire_owned().await;
            let client = Arc::new(Client {
                peer,
                network: network_of(peer).into(),
                active_at: Time::now().micros().into(),
                evicted: Notify::new(),
                connections: self.clone(),
            });
            remember(&mut self.open(), &client);
            let conversation = Box::pin(handle(stream, client.clone()));
            tokio::spawn(async move {
                tokio::select! {
                    _ = conversation => {}
                    () = client.evicted.notified() => {}
                }
                drop(permit);
                forget(&mut client.connections.open(), &client);
            });
        }
    }

    fn open(&self) -> MutexGuard<'_, Open> {
        locked(&self.open)
    }

    /// Closes the longest idle connection of the network that has the most connections, so that a greedy client evicts
    /// its own.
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

fn remember(open: &mut Open, client: &Arc<Client>) {
    open.entry(*client.network()).or_default().push(client.clone());
}

/// Returns false if the connection was not in `open`, as after its eviction.
fn forget(open: &mut Open, client: &Arc<Client>) -> bool {
    let network = *client.network();
    let Some(list) = open.get_mut(&network) else { return false };
    let Some(at) = list.iter().position(|other| Arc::ptr_eq(other, client)) else { return false };
    list.swap_remove(at);
    if list.is_empty() {
        open.remove(&network);
    }
    true
}

async fn accept(listener: &AsyncFd<TcpListener>) -> (TcpStream, IpAddr) {
    static FAILURES: Throttle = Throttle::new();
    loop {
        match listener.async_io(Interest::READABLE, take_waiting).await {
            Ok(accepted) => return accepted,
            Err(cause) => {
                FAILURES.warn(Time::now(), format_args!("cannot accept a TCP connection: {cause}"));
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
    }
}

fn take_waiting(listener: &TcpListener) -> io::Result<(TcpStream, IpAddr)> {
    // Linux allocates a socket before it checks for a waiting connection, so a failed `accept` costs far more than this
    // `poll`.
    if poll(&mut [PollFd::new(listener.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(0) {
        return Err(io::ErrorKind::WouldBlock.into());
    }
    let (socket, peer) = SockRef::from(listener).accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)?;
    let peer = peer.as_socket().ok_or(io::ErrorKind::InvalidData)?;
    Ok((TcpStream::from_std(socket.into())?, peer.ip()))
}
