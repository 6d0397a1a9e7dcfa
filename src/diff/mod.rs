//! The answers that differ between two sites, by address, prefix and name.

mod answers;
mod difference;
mod pools;
mod records;
mod rules;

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
