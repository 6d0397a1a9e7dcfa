//! The zones and pools that `init` and `add` make for some prefixes.

mod addresses;
mod contents;
pub mod plan;

pub use self::addresses::Addresses;
pub use self::contents::Allocation;
