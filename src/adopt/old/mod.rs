//! The zones of the server that is being replaced, and how they are fetched.

pub mod discover;
pub mod files;
mod key_file;
mod server;
mod zones;

pub use self::server::{OldServer, TransferError};
pub use self::zones::{OldZone, OldZones};
