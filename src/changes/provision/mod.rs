//! Changes in an operator's terms: a name for an address, a delegation for a prefix, and whole RRsets.
//!
//! Each change is turned into ordinary requests when it reaches the front of the queue. The requests are checked by the
//! same rules as an UPDATE, so a bug here cannot let a client change names outside its `allow`.

mod address;
mod edits;
pub mod inside;
mod prefix;
pub mod rrsets;
mod scope;
pub mod values;

pub use self::address::{Naming, unset_address};
pub use self::prefix::{Delegating, unset_prefix};
pub use self::scope::{Lookup, Scope, targets};
