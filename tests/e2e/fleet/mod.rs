//! Fleets: a keeper that pushes, and two nodes.

mod image;
mod pushes;
mod rig;
mod ssh;
mod timer;
