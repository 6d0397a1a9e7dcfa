//! Reading and writing the operator's files, and saying what is wrong with them.

pub mod archive;
pub mod atomic;
pub mod checksum;
pub mod faults;
pub mod inputs;
pub mod lookalike;
pub mod parallel;
pub mod problem;
pub mod repeated_warnings;
pub mod secret;
pub mod sheet;
pub mod source;
pub mod text;
pub mod undo;
pub mod watch;

pub use problem::{Place, Problem, Problems};
