//! A UDP worker: one thread with its own sockets, buffers and signature cache.

use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::Shared;
use super::engine::Engine;
use super::listen::IDLE_WAKE;
use super::socket::Batch;
use crate::dns::Time;
use crate::respond::{Request, Transport};

pub fn run(shared: &Shared, mut engine: Engine, sockets: &[UdpSocket]) {
    let mut batch = Batch::new();
    let mut serve = |socket: &UdpSocket, wait: bool| {
        if batch.receive(socket, wait).is_err() {
            return;
        }
        let (site, now) = (shared.site.load(), Time::now());
        for (wire, peer, response) in batch.exchanges() {
            engine.handle(&site, Request { wire, transport: Transport::Udp, now }, peer, response);
        }
        batch.send(socket);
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
