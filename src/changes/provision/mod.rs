//! Changes in an operator's terms: a name for an address, a delegation for a prefix, and whole RRsets.
//!
//! Each becomes ordinary requests when its turn has come. Those pass the same rules as an UPDATE, so a mistake here cannot take
//! a client outside its `allow`.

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
