//! The answers that differ between two sites, or a site and a server, by address, prefix and name.

mod answers;
mod copies;
mod difference;
mod pools;
mod questions;
mod records;
mod rules;
pub mod server;

pub use self::copies::with_copies;
pub use self::difference::{Counts, Difference};
use crate::dns::Time;
use crate::site::Site;

/// In order: zones, then addresses and prefixes, then names. Keys and signatures are not compared.
pub fn between(old: &Site, new: &Site, now: Time) -> Vec<Difference> {
    let sites = [old, new];
    let mut all = rules::compare(sites);
    all.extend(records::compare(sites, now));
    all.extend(pools::compare(sites, now));
    all.sort_by(Difference::order);
    all
}

#[cfg(test)]
mod tests;
