//! Authentication and abuse limits: DNS cookies, TSIG, API tokens, the PROXY protocol and rate limiting.

pub mod cookie;
pub mod log_throttle;
pub mod proxy;
pub mod rate_limit;
pub mod token;
pub mod tsig;
