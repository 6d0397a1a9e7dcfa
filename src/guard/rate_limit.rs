//! Response rate limiting by source network, in a table of fixed size.
//!
//! The kernel spreads one network's queries over all workers, so they share the table. The table is written only when
//! a response is allowed, so the refused queries of a flood only read it.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::quality::RandomState;
use ipnet::IpNet;

use crate::config::server::RateLimitConfig;
use crate::dns::Time;

const SETS: usize = 1 << 15;
const WAYS: usize = 4;
/// A bucket is a 16-bit tag and a 48-bit time: when the source network will have its full allowance again.
const TIME_MASK: u64 = (1 << 48) - 1;
const TICKS_PER_MICRO: u64 = 16;
const SECOND: u64 = 1_000_000 * TICKS_PER_MICRO;

/// Responses that share an allowance. Names play no part, since every name in a flood is different.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    /// Synthesised answers, wildcard answers and denials.
    Computed,
    /// Other answers, and referrals.
    Static,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limited {
    /// Send a truncated reply, so that a real resolver retries over TCP or with its cookie.
    Slip,
    Drop,
}

pub struct RateLimiter {
    /// What one response costs, in ticks.
    cost: u64,
    slip: u8,
    /// Sorted and disjoint.
    exempt: Vec<IpNet>,
    buckets: Vec<[AtomicU64; WAYS]>,
    hasher: RandomState,
}

/// One worker's counts of limited responses, which decide when to slip. They are indexed by a hash of the source
/// network, since with a single count two alternating sources could leave one of them with no slips.
pub struct SlipCounts([u8; 256]);

impl Default for SlipCounts {
    fn default() -> Self {
        Self([0; 256])
    }
}

impl RateLimiter {
    pub fn new(config: &RateLimitConfig) -> Self {
        Self {
            cost: SECOND / u64::from(config.per_second),
            slip: config.slip,
            exempt: IpNet::aggregate(&config.exempt),
            buckets: (0..SETS).map(|_| Default::default()).collect(),
            hasher: RandomState::default(),
        }
    }

    /// Charges the source network for a response. If it is over its limit, returns what to do instead of responding.
    pub fn check(&self, peer: IpAddr, class: Class, now: Time, counts: &mut SlipCounts) -> Option<Limited> {
        let at_or_before = self.exempt.partition_point(|prefix| prefix.network() <= peer);
        if self.exempt[..at_or_before].last().is_some_and(|prefix| prefix.contains(&peer)) {
            return None;
        }
        let network = match peer {
            IpAddr::V4(v4) => u64::from(v4.to_bits() >> 8) | 1 << 63,
            IpAddr::V6(v6) => (v6.to_bits() >> 72) as u64,
        };
        let hash = self.hasher.hash_one((network, class));
        if self.charge(hash, now.micros().wrapping_mul(TICKS_PER_MICRO)) {
            return None;
        }
        let count = &mut counts.0[usize::from(hash as u8)];
        *count = (*count + 1) % self.slip.max(1);
        Some(if self.slip > 0 && *count == 0 { Limited::Slip } else { Limited::Drop })
    }

    fn charge(&self, hash: u64, now: u64) -> bool {
        let (set, tag) = (&self.buckets[hash as usize % SETS], hash & !TIME_MASK);
        // The debt is how far the bucket's time is ahead of now: at most a second, plus any difference between the
        // workers' clocks. A larger value is a past time that has wrapped around.
        let debt = |bucket: u64| {
            Some(bucket.wrapping_sub(now) & TIME_MASK).filter(|debt| *debt < 2 * SECOND).unwrap_or(0)
        };
        let own = set.iter().find(|bucket| bucket.load(Relaxed) & !TIME_MASK == tag);
        // A network with no bucket takes over that of the network which is furthest from its limit.
        let bucket =
            own.or_else(|| set.iter().min_by_key(|bucket| debt(bucket.load(Relaxed)))).unwrap_or(&set[0]);
        let charged = |old: u64| {
            let owed = self.cost + if old & !TIME_MASK == tag { debt(old) } else { 0 };
            (owed <= SECOND).then_some(tag | now.wrapping_add(owed) & TIME_MASK)
        };
        bucket.fetch_update(Relaxed, Relaxed, charged).is_ok()
    }
}
