//! End-to-end tests: the real binary on loopback, with real clients and peers.

mod commands;
mod docs;
mod rollover;
mod schemes;
mod sockets;
mod support;
mod validation;
