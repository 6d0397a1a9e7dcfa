//! A key folder for the nodes, with signatures made in advance in place of the KSKs' secrets.

pub mod acceptance;
mod files;
pub(super) mod manifest;
pub mod packed;
mod secrets;
pub mod sign;
pub mod target;
