//! Telling real clients from forged ones, and limiting the rest.

pub mod cookie;
pub mod rate_limit;
