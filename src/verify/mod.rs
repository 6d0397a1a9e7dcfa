//! The site as others see it: through a resolver, at the parents' servers and at the nodes.

pub mod delegation;
pub mod finding;
pub mod nodes;
mod parent;
pub mod probe;
pub mod resolver;
pub mod sample;
pub mod verdict;
