//! The HTTP API, its web page, and the same operations for shell commands. The listening sockets are in `server`.

mod access;
mod context;
mod error;
mod extract;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod page;
mod powerdns;
mod rate;
mod routes;
pub mod shell;
pub mod v1;

pub use self::context::Api;
pub use self::routes::router;
