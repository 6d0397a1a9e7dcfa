//! Fleets: a keeper that pushes, and two nodes.

mod image;
mod pushes;
pub mod rig;
mod ssh;
mod timer;
