//! How the nodes exchange the log of changes: as the zone `changes.nibbled`, by NOTIFY, IXFR and AXFR under the nodes'
//! TSIG key.

pub mod feed;
pub mod fetch;
pub mod follow;
pub mod notify;
mod wire;

pub use self::wire::Want;
