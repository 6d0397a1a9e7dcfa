//! Keys, their schedule, the signer, its cache, and denial of existence.

pub mod algorithm;
mod cache;
pub mod denial;
pub mod folder;
pub mod key;
mod key_file;
pub mod keyring;
pub mod review;
pub mod rollover;
pub mod signer;
pub mod timing;
