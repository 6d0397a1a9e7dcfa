//! Reading and writing zone-file text.

mod apex;
pub mod copy;
mod custom_rdata;
pub mod fields;
mod foreign;
mod generate;
pub mod lexer;
pub mod print;
pub mod rdata;
mod reader;
mod svcb;
mod wks;

pub use self::apex::declared_apex;
pub use self::reader::{Context, read};

#[cfg(test)]
mod tests;
