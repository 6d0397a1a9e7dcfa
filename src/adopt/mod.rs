//! Making and reshaping a site: writing a new one, adopting another server's zones, adding or removing an allocation,
//! and comparing two sets of answers.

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
