//! The site as others see it: through a resolver, at the parents' servers and at the nodes.

pub mod answer;
pub mod customer;
pub mod delegation;
pub mod finding;
pub mod nodes;
mod overdue;
mod parent;
pub mod probe;
pub mod resolver;
mod roster;
pub mod sample;
pub mod sighting;
pub mod verdict;
