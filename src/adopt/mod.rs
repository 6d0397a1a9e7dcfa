//! Moving in and out: another server's zones become a site, two sets of answers are compared, and an allocation leaves.

pub mod allocation;
pub mod diff;
pub mod example;
mod infer;
pub mod new_site;
pub mod old;
mod plan;
pub mod removal;
mod tables;
mod zone_text;

pub use self::plan::Plan;

#[cfg(test)]
mod tests;
