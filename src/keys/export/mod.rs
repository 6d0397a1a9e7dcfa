//! A key folder for the nodes, with signatures made in advance in place of the KSKs' secrets.

pub(super) mod manifest;
pub mod sign;
pub mod target;
