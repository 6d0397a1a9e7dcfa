//! Caches the digests of data that is signed again and again, such as the SOA and the NSECs of a wide denial.
//!
//! Comparing the data with the cached bytes is several times faster than SHA-256, and just as reliable.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use ring::digest::{SHA256, digest};

use super::cache::Digest;

const SLOTS: usize = 256;
/// Longer data is hashed each time.
const LONGEST: usize = 512;

#[derive(Clone)]
struct Slot {
    len: usize,
    digest: Digest,
    data: [u8; LONGEST],
}

pub struct Digests {
    slots: Vec<Slot>,
    hasher: RandomState,
}

fn sha256(data: &[u8]) -> Digest {
    let digest = digest(&SHA256, data);
    std::array::from_fn(|index| digest.as_ref()[index])
}

impl Digests {
    pub fn new() -> Self {
        let empty = Slot { len: 0, digest: sha256(&[]), data: [0; _] };
        Self { slots: vec![empty; SLOTS], hasher: RandomState::default() }
    }

    pub fn of(&mut self, data: &[u8]) -> Digest {
        if data.len() > LONGEST {
            return sha256(data);
        }
        let slot = &mut self.slots[self.hasher.hash_one(data) as usize % SLOTS];
        if slot.data[..slot.len] != *data {
            (slot.len, slot.digest) = (data.len(), sha256(data));
            slot.data[..data.len()].copy_from_slice(data);
        }
        slot.digest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_that_shares_a_slot_keeps_its_own_digest() {
        let mut digests = Digests::new();
        for (len, last) in (0..=LONGEST + 1).flat_map(|len| [0, 1, 1].map(|last| (len, last))) {
            let mut data = vec![0; len];
            data.last_mut().into_iter().for_each(|octet| *octet = last);
            assert_eq!(digests.of(&data), digest(&SHA256, &data).as_ref());
        }
    }
}
