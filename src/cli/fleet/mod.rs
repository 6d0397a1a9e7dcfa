//! `nibbled push` and `nibbled status`.

pub mod push;
pub mod status;
pub mod wording;
