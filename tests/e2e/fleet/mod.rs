//! Fleets: a key host that pushes, and two nodes.

mod dashboard;
mod image;
mod pushes;
pub mod rig;
mod ssh;
mod timer;
