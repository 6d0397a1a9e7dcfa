//! The key timer: which steps are due, and whether the answers of the nodes and the parent make them safe.
//!
//! The timer keeps no state besides the key files and the key export. All that it reads and writes goes through
//! [`run::Surroundings`], so that the simulation can drive it on virtual time. The steps that an operator asks for are
//! in [`by_hand`].

pub mod by_hand;
mod decision;
mod draft_schedule;
mod evidence;
pub mod host;
pub mod key_site;
mod reconcile;
mod renewal;
pub mod report;
pub mod run;
pub mod zone_task;

#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
