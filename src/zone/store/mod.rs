//! Static records in canonical order.
//!
//! Empty non-terminals can be deduced from that order, so they are not stored. One search finds a name, its closest
//! encloser, or the zone cut above it.

mod draft;
pub mod key;
mod names;
mod table;

pub use self::draft::Draft;
pub use self::names::{MAX_RRSET, MAX_ZONE, Position, Sent, Store};
pub use self::table::Role;
