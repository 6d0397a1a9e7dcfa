//! The commands of a fleet.

pub mod push;
pub mod status;
pub mod wording;
