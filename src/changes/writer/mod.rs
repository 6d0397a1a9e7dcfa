//! The one writer of the store, which also keeps the zones in service level with it.

mod batch;
mod merge;
mod replicate;
mod requests;
mod role;
mod settle;
mod state;
mod storage;
mod upkeep;

pub use self::state::SharedWriter;
