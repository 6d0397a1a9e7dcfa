//! End-to-end tests: the real binary on loopback, with real clients and peers.

mod commands;
mod docs;
mod reload;
mod rollover;
mod schemes;
mod secondary;
mod service;
mod sockets;
mod support;
mod validation;
