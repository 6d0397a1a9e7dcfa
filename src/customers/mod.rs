//! Customer lists: names and delegations by address and prefix, as an address manager exports them.

mod cells;
mod columns;
mod copy;
pub mod list;
mod load;
mod pack;
mod pools;
mod reader;
mod records;
mod row;
mod survey;
mod switches;

pub use self::load::{Customers, Standing};

#[cfg(test)]
mod tests;
