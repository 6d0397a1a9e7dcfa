//! The change store: one SQLite file.

mod error;
mod file;
mod log;
mod manifest;
mod snapshot;
mod tables;

pub use self::error::{Error, Result};
pub use self::file::{Database, WITH_NOTES, beside};
pub use self::log::{Damage, MAX_HISTORY, Source};
pub use self::manifest::Manifest;
pub use self::snapshot::{Contents, Item};
