//! Reading and writing zone-file text.

pub mod copy;
pub mod fields;
mod foreign;
mod generate;
pub mod lexer;
pub mod present;
mod rare;
pub mod rdata;
mod reader;
mod svcb;
mod wks;

pub use self::reader::{Context, read};

#[cfg(test)]
mod tests;
