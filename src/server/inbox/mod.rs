//! A node's `site.tar`: noticing a new one, loading it whole or not at all, and keeping the last good one.

mod folder;
mod load;
mod watcher;

pub use self::folder::{Inbox, Start};
pub use self::load::{LoadedArchive, Refused};

#[cfg(test)]
mod tests;
