//! What a query needs of DNSSEC: the signer, its cache, and denial of existence.

mod cache;
pub mod denial;
mod digests;
pub mod signer;
pub mod spans;

#[cfg(test)]
mod tests;
