//! `nibbled` is an authoritative DNS server that computes records from the question and signs each
//! response online.
//!
//! This library holds the pure functions behind its schemes, so that a provisioning program can
//! work out the same names and addresses as the server, without asking it.

mod adopt;
mod api;
mod changes;
mod cli;
mod config;
mod customers;
mod dns;
mod dnssec;
mod files;
mod fleet;
mod guard;
mod keys;
mod maintain;
mod respond;
mod secondary;
mod server;
mod site;
mod synth;
#[cfg(any(test, fuzzing))]
mod testing;
mod verify;
mod zone;
mod zonefile;

#[doc(hidden)]
pub use cli::run;
#[cfg(fuzzing)]
pub use testing::fuzz;

/// The host name of an address in a pool, and the address of a host name.
pub mod pool {
    pub use crate::synth::pool::{Pool, PoolError};
}

/// Addresses hashed from names.
pub mod hash {
    pub use crate::synth::hash::{InvalidName, address, dname_target};
}

/// Minting and verifying signed host names that expire.
pub mod token {
    pub use crate::synth::token::{Secret, Token, TokenError};
}

/// IPREF addresses in every notation.
pub mod ipref {
    pub use crate::synth::ipref::{Address, Gateway, IprefError, Reference};
}

/// The prefix types that the functions here take.
pub use ipnet::{IpNet, Ipv6Net};
