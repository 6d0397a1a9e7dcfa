//! What can go wrong with the change store.

use std::io;

use rusqlite::ErrorCode;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the change store is missing")]
    Missing,
    #[error("the change store is damaged ({0})")]
    Damaged(String),
    #[error("the change store has format {0}, which needs a later version of nibbled")]
    TooNew(i64),
    /// An entry from another node does not apply here, or gives a different result than it gave there.
    #[error("log entry {0} does not match this node's change store")]
    EntryMismatch(u64),
    /// An operation failed, but the change store itself may be intact, as on a full disk.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// Whether the change store no longer holds the changes.
    pub fn is_loss(&self) -> bool {
        matches!(self, Self::Missing | Self::Damaged(_) | Self::TooNew(_))
    }
}

impl From<rusqlite::Error> for Error {
    fn from(cause: rusqlite::Error) -> Self {
        // A missing table gives the generic code, and a value of the wrong type gives none.
        match cause.sqlite_error_code() {
            None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
                Self::Damaged(cause.to_string())
            }
            Some(_) => Self::Failed(cause.to_string()),
        }
    }
}

impl From<postcard::Error> for Error {
    fn from(_: postcard::Error) -> Self {
        Self::Damaged("a row cannot be decoded".into())
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        Self::Failed(cause.to_string())
    }
}
