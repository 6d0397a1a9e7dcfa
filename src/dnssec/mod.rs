//! What a query needs of DNSSEC: the signer, its cache, and denial of existence.

mod cache;
pub mod denial;
mod digests;
pub mod signer;
pub mod wide_proofs;

#[cfg(test)]
mod tests;
