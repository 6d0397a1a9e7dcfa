//! The vocabulary that every layer shares: names, RRsets, record layouts and time.

pub mod client;
pub mod decode;
pub mod layout;
pub mod message;
pub mod name;
pub mod name_map;
mod octets;
pub mod reverse;
pub mod rrset;
pub mod rrsig;
pub mod skip_index;
pub mod span;
pub mod text;
pub mod time;

pub use domain::base::iana::Rtype;
pub use name::{Name, NameRef};
pub use name_map::NameMap;
pub use octets::{read_type_bitmap, u16_at, u32_at, write_type_bitmap};
pub use rrset::{Rrset, Rrsets, RrsetsBuf};
pub use span::Span;
pub use time::Time;

/// RFC 2181 §8.
pub const MAX_TTL: u32 = i32::MAX as u32;
