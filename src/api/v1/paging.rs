//! The size of a page.

use crate::api::error::{Error, Result};

pub const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// A client that asks for more than a page can hold gets a full page.
pub fn limit(asked: Option<usize>) -> Result<usize> {
    match asked {
        Some(0) => Err(Error::in_field("limit")("it must be at least 1".into())),
        asked => Ok(asked.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT)),
    }
}
