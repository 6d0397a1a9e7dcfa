//! Why a file is not a valid archive.

use std::io;

use super::contents::{MAX_MEMBERS, MAX_SIZE};

#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("it cannot be read: {0}")]
    Unreadable(#[from] io::Error),
    #[error("it is too large; the limits are {} GiB and {MAX_MEMBERS} files", MAX_SIZE >> 30)]
    TooLarge,
    #[error("it is cut short")]
    CutShort,
    #[error("{0:?} is a link or a special file, and only regular files are allowed")]
    NotRegular(String),
    #[error("the path {0:?} leads outside the site")]
    Outside(String),
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error("it has no MANIFEST.json, so `nibbled push` did not make it")]
    NoManifest,
    #[error("its format, {0}, is not known to this version of nibbled")]
    Format(u32),
}

impl ArchiveError {
    /// The cause in words that reveal nothing of the file's content.
    pub fn summary(&self) -> &'static str {
        match self {
            Self::Unreadable(cause) => match cause.kind() {
                io::ErrorKind::NotFound => "it is missing",
                io::ErrorKind::PermissionDenied => "the server's user may not read it",
                _ => "it cannot be read",
            },
            Self::TooLarge => "it is too large",
            Self::CutShort => "it is cut short",
            Self::NotRegular(_) => "it holds a link or a special file",
            Self::Outside(_) => "it holds a path that leads outside the site",
            Self::Damaged(_) => "it is damaged",
            Self::NoManifest => "it has no manifest",
            Self::Format(_) => "its format is not known to this version of nibbled",
        }
    }
}
