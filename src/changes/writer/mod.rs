//! The only writer of the change store. It also keeps the zones in service in sync with that store.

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
