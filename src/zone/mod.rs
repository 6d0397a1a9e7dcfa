//! A zone's static data, and lookup over that and the schemes together.

pub mod builder;
pub mod customers;
pub mod file;
pub mod lookup;
pub mod present;
pub mod store;
pub mod transfer;
mod validate;
pub mod written;
