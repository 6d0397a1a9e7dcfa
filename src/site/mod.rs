//! All that a query reads: one immutable snapshot of the zones, their keys and the rules that compute records.

pub mod change_position;
pub mod checks;
mod checksum;
pub mod lints;
pub mod live;
mod load;
mod snapshot;
pub mod status;
mod tls;
mod zone;

pub use self::load::Loader;
pub use self::snapshot::Site;
pub use self::zone::{Applied, Changes, Zone};
