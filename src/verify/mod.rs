//! The site as others see it: through a resolver, at the parents' servers, at the nodes, and in the answer to
//! one query.

pub mod answer;
pub mod customer;
pub mod delegation;
pub mod finding;
pub mod ipref;
pub mod lookup;
mod node_list;
pub mod nodes;
pub mod observation;
mod overdue;
mod parent;
pub mod probe;
pub mod resolver;
pub mod sample;
pub mod verdict;
