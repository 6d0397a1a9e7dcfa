//! The HTTP API, its page, and the commands that do the same work.

mod access;
mod addresses;
mod against_powerdns;
mod limits;
mod listener;
mod page;
mod powerdns;
mod prefixes;
mod shell;
