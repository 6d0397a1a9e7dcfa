//! Live changes: who may make them, the change store, the history, and replication to the other nodes.
//!
//! A zone is its file plus its changes. The change store holds one change for each RRset that differs from the file,
//! and a log with an entry for each request. The nodes exchange the log, not the zones, and each node applies the
//! changes on top of the zone file that it was sent. So a push reaches a node while the leader is down, and any node
//! can become the leader.

mod counts;
pub mod database;
pub mod entry;
pub mod for_commands;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod history;
pub mod name_edits;
pub mod notes;
mod overlay;
mod peers;
pub mod provision;
mod queue;
pub mod request;
mod rules;
mod service;
pub mod slots;
mod transfer;
pub mod update;
mod writer;

pub use self::counts::{Counts, Outcome};
pub use self::service::Service;

#[cfg(test)]
mod tests;
