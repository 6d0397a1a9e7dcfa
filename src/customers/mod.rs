//! Customer lists: CSV files from an address manager, with names and delegations by address and prefix.

mod batch;
pub mod cells;
mod columns;
mod coverage;
mod last_good;
pub mod list;
mod load;
mod odd_lines;
mod origins;
mod pack;
mod pools;
mod reader;
mod records;
mod row;
mod row_filter;
mod tables;

pub use self::load::{Customers, ListState};
pub use self::origins::Origins;

#[cfg(test)]
mod tests;
