//! A UDP worker: one thread with its own sockets, buffers and signature cache.

use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::deferred;
use super::engine::Engine;
use super::listen::IDLE_WAKE;
use super::overload::OverloadDetector;
use super::shared::Shared;
use super::socket::{BATCH, Batch, backlog};
use crate::dns::Time;
use crate::guard::proxy::{self, Sender};
use crate::respond::{Request, Transport};

/// The responses that are ready go out after this many signatures, and do not wait for the whole batch.
const SIGNATURES_A_SEND: u32 = 4;

pub fn run(shared: &Shared, mut engine: Engine, sockets: &[Arc<UdpSocket>]) {
    let mut batch = Batch::new();
    let (mut detector, transport) = (OverloadDetector::default(), Transport::Udp);
    let mut serve = |socket: &Arc<UdpSocket>, wait: bool| {
        let count = batch.receive(socket, wait).unwrap_or(0);
        let (site, now) = (shared.live.site.load(), Time::now());
        let is_overloaded = detector.should_shed((count == BATCH).then(|| backlog(socket)).flatten(), now);
        let (mut made, mut made_at_send) = (0, 0);
        while let Some((wire, peer, response)) = batch.next_exchange() {
            let is_proxied = proxy::is_balancer(&site.config.server.proxy_from, peer);
            match if is_proxied { proxy::unwrap(wire, peer) } else { Ok((peer.into(), wire)) } {
                Ok((Sender { address: peer, .. }, wire)) => {
                    let request = Request { wire, peer, transport, is_connected: false, now, is_overloaded };
                    made += engine.handle(&site, request, response).signatures.made;
                    if let Some((deferred, path)) =
                        engine.take_deferred().and_then(|own| Some((own, batch.return_path()?)))
                    {
                        deferred::over_udp(shared, *deferred, peer, socket.clone(), path);
                    }
                }
                Err(cause) => {
                    response.clear();
                    engine.note_bad_header(transport, peer, &cause, now);
                }
            }
            if made - made_at_send >= SIGNATURES_A_SEND {
                batch.send(socket, |peer, cause| engine.note_unsent(peer, &cause, now));
                made_at_send = made;
            }
        }
        batch.send(socket, |peer, cause| engine.note_unsent(peer, &cause, now));
        detector.count(made);
    };
    let mut polled: Vec<_> =
        sockets.iter().map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
    let timeout = PollTimeout::try_from(IDLE_WAKE).unwrap_or(PollTimeout::MAX);
    while !shared.is_stopping.load(Ordering::Relaxed) {
        if let [only] = sockets {
            serve(only, true);
        } else if poll(&mut polled, timeout).is_ok() {
            let ready = sockets.iter().zip(&polled).filter(|(_, entry)| entry.any().unwrap_or(true));
            ready.for_each(|(socket, _)| serve(socket, false));
        }
    }
}
