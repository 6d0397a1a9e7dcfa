//! The key timer: which steps are due, and whether the answers of the nodes and the parent make them safe.
//!
//! It keeps no state besides the key files and the export. All that it reads and writes goes through
//! [`run::Surroundings`], so that the simulation can drive it on virtual time.

mod course;
pub mod duty;
mod evidence;
mod hold;
pub mod host;
mod renewal;
pub mod report;
pub mod run;
mod worksheet;

#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
