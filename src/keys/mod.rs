//! DNSSEC keys: their files, schedules and rollovers, importing them, and key exports.

pub mod accelerated;
pub mod algorithm;
pub mod ds;
pub mod export;
pub mod folder;
pub mod generate;
pub mod import;
pub mod key;
mod key_file;
pub mod keyring;
mod names;
pub mod pem;
pub mod presigned;
pub mod rollover;
pub mod safeguard;
pub mod schedule;
pub mod schedule_warnings;
pub mod served;
pub mod stages;
pub mod state;
pub mod timing;
pub mod zone_keys;

#[cfg(test)]
mod tests;
