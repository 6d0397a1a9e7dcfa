//! One worker's signature cache, in a table of fixed size that never grows, moves or locks.
//!
//! The table is set-associative: an entry can sit in one of a few slots, and a new entry evicts the least reused of
//! them. So signatures for names that are queried only once evict only each other.

/// SHA-256 over everything that a signature depends on, except when it was made.
pub type Digest = [u8; 32];

const WAYS: usize = 8;
/// An entry's use count halves for each period of this many seconds in which it is not used.
const HALF_LIFE: u32 = 600;

/// The metadata that is read to find or evict an entry. The marks of one set fill two CPU cache lines.
#[derive(Clone, Copy)]
struct Mark {
    tag: u32,
    uses: u32,
    last_used: u32,
    /// The insertion's sequence number. Of entries that are used equally often, the oldest is evicted first.
    order: u32,
}

#[derive(Clone, Copy)]
struct Slot<const N: usize> {
    digest: Digest,
    signed_at: u64,
    signature: [u8; N],
}

struct Table<const N: usize> {
    marks: Vec<[Mark; WAYS]>,
    slots: Vec<[Slot<N>; WAYS]>,
    inserted: u32,
}

impl<const N: usize> Table<N> {
    fn new(bytes: usize) -> Self {
        let sets = (bytes / WAYS / (size_of::<Mark>() + size_of::<Slot<N>>())).max(1);
        // An empty slot is marked as signed in the far future, so it never counts as fresh. Filling the table also
        // allocates its pages now, so memory use does not grow later.
        let slot = Slot { digest: [0; 32], signed_at: u64::MAX, signature: [0; N] };
        let mark = Mark { tag: 0, uses: 0, last_used: 0, order: 0 };
        Self { marks: vec![[mark; WAYS]; sets], slots: vec![[slot; WAYS]; sets], inserted: 0 }
    }

    /// The digest's set, its tag, and its slot if it has one.
    fn locate(&self, digest: &Digest) -> (usize, u32, Option<usize>) {
        let word = |at: usize| u32::from_le_bytes(std::array::from_fn(|index| digest[at + index]));
        let (set, tag) = (((u64::from(word(0)) * self.marks.len() as u64) >> 32) as usize, word(4));
        (
            set,
            tag,
            (0..WAYS).find(|&way| self.marks[set][way].tag == tag && self.slots[set][way].digest == *digest),
        )
    }

    fn get(&mut self, digest: &Digest, now: u64, out: &mut [u8]) -> Option<u64> {
        let (set, _, way) = self.locate(digest);
        let (mark, slot) = (&mut self.marks[set][way?], &self.slots[set][way?]);
        (mark.uses, mark.last_used) = ((mark.decayed_uses(now) + 1).min(255), now as u32);
        out.copy_from_slice(slot.signature.get(..out.len())?);
        Some(slot.signed_at)
    }

    fn insert(&mut self, digest: &Digest, now: u64, signature: &[u8]) {
        let (set, tag, known) = self.locate(digest);
        self.inserted = self.inserted.wrapping_add(1);
        let (marks, order) = (&mut self.marks[set], self.inserted);
        let rank = |way: &usize| (marks[*way].decayed_uses(now), marks[*way].order.wrapping_sub(order));
        let way = known.or_else(|| (0..WAYS).min_by_key(rank)).unwrap_or(0);
        marks[way] = Mark { tag, uses: known.map_or(0, |way| marks[way].uses), last_used: now as u32, order };
        let slot = &mut self.slots[set][way];
        (slot.digest, slot.signed_at) = (*digest, now);
        slot.signature[..signature.len()].copy_from_slice(signature);
    }
}

impl Mark {
    fn decayed_uses(&self, now: u64) -> u32 {
        self.uses.checked_shr((now as u32).saturating_sub(self.last_used) / HALF_LIFE).unwrap_or(0)
    }
}

/// Half of the memory budget holds P-256 and Ed25519 signatures. The other half is allocated only if longer
/// signatures are made.
pub struct Cache {
    short: Table<64>,
    long: Option<Table<{ Self::LONGEST }>>,
    half: usize,
}

impl Cache {
    /// A 4096-bit RSA signature.
    pub const LONGEST: usize = 512;

    pub fn new(bytes: usize) -> Self {
        Self { short: Table::new(bytes / 2), long: None, half: bytes / 2 }
    }

    /// Copies a cached signature to `out`, which must have the signature's length. Returns when the signature was
    /// made.
    pub fn get(&mut self, digest: &Digest, now: u64, out: &mut [u8]) -> Option<u64> {
        if out.len() <= 64 {
            self.short.get(digest, now, out)
        } else {
            self.long.as_mut()?.get(digest, now, out)
        }
    }

    pub fn insert(&mut self, digest: &Digest, now: u64, signature: &[u8]) {
        if signature.len() <= 64 {
            self.short.insert(digest, now, signature);
        } else {
            self.long.get_or_insert_with(|| Table::new(self.half)).insert(digest, now, signature);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digest(n: u32) -> Digest {
        ring::digest::digest(&ring::digest::SHA256, &n.to_be_bytes()).as_ref().try_into().unwrap()
    }

    #[test]
    fn a_flood_of_new_names_leaves_the_popular_ones() {
        let (mut cache, mut out) = (Cache::new(1 << 20), [0; 64]);
        for n in 0..500 {
            cache.insert(&digest(n), 10, &[n as u8; 64]);
            cache.get(&digest(n), 10, &mut out);
        }
        (1000..100_000).for_each(|n| cache.insert(&digest(n), 20, &[0; 64]));
        for n in 0..500 {
            assert_eq!((cache.get(&digest(n), 30, &mut out), out), (Some(10), [n as u8; 64]));
        }
        assert_eq!(cache.get(&digest(1000), 30, &mut out), None);
    }

    #[test]
    fn what_was_popular_long_ago_makes_way() {
        let (mut cache, mut out) = (Cache::new(0), [0; 64]);
        for n in 0..8 {
            cache.insert(&digest(n), 0, &out);
            cache.get(&digest(n), 0, &mut out);
        }
        (8..16).for_each(|n| cache.insert(&digest(n), 86_400, &out));
        assert!((8..16).all(|n| cache.get(&digest(n), 86_400, &mut out).is_some()));
    }
}
