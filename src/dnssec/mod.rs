//! What a query needs of DNSSEC: the signer, its cache, and denial of existence.

mod cache;
pub mod denial;
pub mod signer;

#[cfg(test)]
mod tests;
