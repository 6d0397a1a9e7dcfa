//! End-to-end tests: the real binary on loopback, with real clients and peers.

mod allocations;
mod api;
mod balancers;
mod changes;
mod commands;
mod customers;
mod docs;
mod exports;
mod faults;
mod fleet;
mod import;
mod maintain;
mod migration;
mod monitoring;
mod outages;
mod package;
mod reload;
mod rollover;
mod schemes;
mod secondary;
mod service;
mod sockets;
mod support;
mod upgrade;
mod validation;
mod verify;
