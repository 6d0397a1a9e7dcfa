//! A site with several nodes: packing the site, sending it to the nodes, and asking what they serve.

pub mod ask;
pub mod delivery;
pub mod last_push;
pub mod node_status;
pub mod pack;
pub mod preflight;
pub mod push;
pub mod push_log;
pub mod replication;
mod rsync;
pub mod timer;

#[cfg(test)]
mod tests;
