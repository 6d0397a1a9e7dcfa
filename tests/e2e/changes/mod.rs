//! Live changes.

mod against_bind;
mod clients;
mod commands;
mod crashes;
mod faults;
mod fleet;
