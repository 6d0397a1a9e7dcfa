//! Writes the configuration, zone files and keys of a new site, or of new zones in a site.

mod node;
mod setup;
pub mod zones;

pub use self::node::NewNode;
pub use self::setup::{KEYS, Setup};
