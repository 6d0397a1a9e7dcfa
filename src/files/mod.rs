//! Reading and writing the operator's files, and saying what is wrong with them.

pub mod atomic;
pub mod problem;
pub mod secret;
pub mod text;
pub mod watch;

pub use problem::{Place, Problem, Problems};
