//! A zone's static data, and lookup over that and the schemes together.

pub mod builder;
pub mod journal;
pub mod lookup;
pub mod static_records;
pub mod store;
pub mod transfer;
pub mod validate;
