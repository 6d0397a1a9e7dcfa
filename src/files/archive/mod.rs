//! `site.tar`: a site's files in one plain tar file, with a manifest that says which node they are for.

mod contents;
mod error;
mod read;

pub use self::contents::{Archive, Label, MAX_MEMBERS, MAX_SIZE, Member, Members, Sender, fingerprint};
pub use self::error::ArchiveError;

/// What a node looks for in its folder.
pub const FILE_NAME: &str = "site.tar";
/// The member that is the configuration.
pub const CONFIG: &str = "nibbled.toml";
/// The folder in the archive that holds the node's keys.
pub const KEYS: &str = "keys";

#[cfg(test)]
mod tests;
