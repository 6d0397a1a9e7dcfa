//! The one writer of the store, which also keeps the zones in service level with it.

mod batch;
mod maintenance;
mod merge;
mod replicate;
mod requests;
mod resync;
mod role;
mod state;
mod storage;

pub use self::state::SharedWriter;
