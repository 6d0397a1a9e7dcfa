//! Follows one customer's reverse name: through the site and its nodes, into the customer's own servers, through a resolver,
//! and on to the forward record.

mod follow;
mod path;
mod servers;
mod trace;

pub use self::follow::Tracer;
pub use self::trace::Trace;
