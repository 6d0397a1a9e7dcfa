//! A query as it arrives.

use std::net::IpAddr;

use crate::dns::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

impl Transport {
    pub fn name(self) -> &'static str {
        if self == Self::Udp { "udp" } else { "tcp" }
    }
}

#[derive(Clone, Copy)]
pub struct Request<'q> {
    pub wire: &'q [u8],
    pub peer: IpAddr,
    /// How the message came here, which decides how large the response may be.
    pub transport: Transport,
    /// The DNS client used TCP all the way, including to any load balancer, so its address is not forged.
    pub is_connected: bool,
    pub now: Time,
    /// Signing cannot keep up, so only clients that have proved their address get fresh signatures.
    pub is_overloaded: bool,
}

impl<'q> Request<'q> {
    /// A question from this process itself.
    pub fn local(wire: &'q [u8], transport: Transport, now: Time) -> Self {
        Self {
            wire,
            peer: [127, 0, 0, 1].into(),
            transport,
            is_connected: transport == Transport::Tcp,
            now,
            is_overloaded: false,
        }
    }
}
