//! Telling real clients from forged ones, and limiting the rest.

pub mod cookie;
pub mod log_throttle;
pub mod proxy;
pub mod rate_limit;
pub mod token;
pub mod tsig;
