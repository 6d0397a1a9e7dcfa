//! Carries the replies to UPDATEs and transfers from the threads that make them back to the sockets.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};

use super::shared::Shared;
use super::socket::ReturnPath;
use crate::config::client::ClientConfig;
use crate::dns::Time;
use crate::guard::log_throttle::Throttle;
use crate::respond::{Deferred, Work};

/// The server stops reading from a connection while this many of its UPDATEs are under way.
const MAX_PIPELINED: usize = 64;
/// A client that reads slowly must not hold its transfer slot for ever.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(1800);

/// Only an UPDATE is deferred over UDP.
pub fn over_udp(shared: &Shared, deferred: Deferred, peer: IpAddr, socket: Arc<UdpSocket>, path: ReturnPath) {
    static UNSENT: Throttle = Throttle::new();
    let Work::Update(client) = deferred.work.clone() else { return };
    shared.changes.update(client, deferred, peer, move |mut reply| {
        if let Err(cause) = path.send(&socket, &mut reply) {
            UNSENT.warn(Time::now(), format_args!("cannot reply to an UPDATE from {peer}: {cause}"));
        }
    });
}

/// The UPDATEs of one TCP connection that are under way, in order.
#[derive(Default)]
pub struct Updates(VecDeque<oneshot::Receiver<Vec<u8>>>);

impl Updates {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_PIPELINED
    }

    pub fn submit(&mut self, shared: &Shared, client: Arc<ClientConfig>, deferred: Deferred, peer: IpAddr) {
        let (sender, receiver) = oneshot::channel();
        self.0.push_back(receiver);
        // The connection may have closed meanwhile.
        shared.changes.update(client, deferred, peer, |reply| drop(sender.send(reply)));
    }

    /// Waits for the reply to the oldest UPDATE. Nothing is lost if the wait is cancelled.
    pub async fn next(&mut self) -> io::Result<Vec<u8>> {
        let first = self.0.front_mut().ok_or_else(|| io::Error::other("no UPDATE is under way"))?;
        let reply = first.await.map_err(io::Error::other);
        self.0.pop_front();
        reply
    }

    /// The replies that are there already.
    pub fn ready(&mut self) -> impl Iterator<Item = Vec<u8>> {
        std::iter::from_fn(|| {
            let reply = self.0.front_mut().filter(|first| !first.is_empty())?.try_recv().ok();
            self.0.pop_front();
            reply
        })
    }
}

/// The messages of a transfer. After an error, the connection must be closed.
pub fn transfer(shared: Arc<Shared>, deferred: Deferred) -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let ((sender, receiver), deadline) = (mpsc::channel(2), Instant::now() + TRANSFER_TIMEOUT);
    tokio::task::spawn_blocking(move || {
        let mut send = |message| match Instant::now() < deadline {
            true => sender.blocking_send(Ok(message)).map_err(io::Error::other),
            false => Err(io::ErrorKind::TimedOut.into()),
        };
        if let Err(cause) = shared.changes.transfer(deferred, &mut send) {
            // The client may have gone.
            let _ = sender.blocking_send(Err(cause));
        }
    });
    receiver
}
