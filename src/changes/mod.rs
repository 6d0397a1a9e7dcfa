//! Live changes: who may make them, their store, their history, and their way to the other nodes.
//!
//! A zone is its file plus its changes. The store holds one change for each RRset that differs from the file, and a log
//! with an entry for each request. The nodes exchange the log, not the zones, and each lays the changes over its own copy of
//! the file. So a push reaches a node while the primary is down, and any node can become the primary.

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
