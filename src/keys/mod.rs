//! What an operator does with keys: their files, schedules and rollovers.

pub mod algorithm;
pub mod folder;
pub mod key;
mod key_file;
pub mod keyring;
pub mod review;
pub mod rollover;
pub mod timing;
