//! Checksums for comparing what two servers hold. They are the same on every platform and in every release.

use std::hash::Hasher;

use siphasher::sip::SipHasher13;

/// SipHash-1-3, under a key of zeros, of a sequence of values.
#[derive(Clone, Default)]
pub struct Checksum(SipHasher13);

impl Checksum {
    pub fn number(&mut self, number: impl Into<u64>) -> &mut Self {
        self.0.write(&number.into().to_le_bytes());
        self
    }

    /// The length goes first, so that two values never run together.
    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.number(bytes.as_ref().len() as u64).0.write(bytes.as_ref());
        self
    }

    /// Adds the checksums of a set of values, in a way that does not depend on their order.
    pub fn set(&mut self, checksums: impl IntoIterator<Item = u64>) -> &mut Self {
        self.number(checksums.into_iter().fold(0, u64::wrapping_add))
    }

    pub fn finish(&self) -> u64 {
        self.0.finish()
    }

    /// The top 48 bits, which a metric can hold exactly.
    pub fn short(&self) -> u64 {
        self.finish() >> 16
    }
}
