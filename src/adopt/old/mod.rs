//! The zones of the server that is being replaced, and how they are fetched.

pub mod discover;
mod file_names;
pub mod files;
mod key_file;
mod script;
mod server;
mod zones;

pub use self::server::{OldServer, TransferError};
pub use self::zones::{OldZone, OldZones};
