//! Makes RRSIG records, and reuses those that it made before.

use super::cache::Cache;
use super::digests::Digests;
use crate::dns::rrsig::{self, FIXED, TIMES};
use crate::dns::{NameRef, Rrset, Time};
use crate::keys::algorithm::KeyPair;
use crate::keys::key::Key;

const HOUR: u64 = 3600;
const DAY: u64 = 86_400;
/// RFC 4034 §3.1.5: the two times are compared as serial numbers, so they must be under 68 years apart.
const LONGEST_LIFE: u64 = i32::MAX as u64 - 2 * HOUR;
/// The length of what precedes the signed data in the cache key: the key's fingerprint, the signature's lifetime, and
/// its latest allowed expiration.
const PREAMBLE: usize = 32;

/// One RRset to sign.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub owner: NameRef<'a>,
    pub rrset: Rrset<'a>,
    /// The zone's signature validity, in seconds.
    pub validity: u64,
    /// When the owner stops existing.
    pub expires: Option<Time>,
    pub now: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignError {
    Failed,
    /// The signature is not in the cache, and [`Signer::only_reuses`] is set.
    Withheld,
}

/// How many signatures were made, and how many came from the cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub made: u32,
    pub reused: u32,
}

pub struct Signer {
    cache: Cache,
    digests: Digests,
    data: Vec<u8>,
    signature: [u8; Cache::LONGEST],
    /// If set, only cached signatures are returned and no new ones are made.
    pub only_reuses: bool,
    pub tally: Tally,
}

/// The length of the data of an RRSIG by `key`.
pub fn rrsig_len(key: &Key) -> usize {
    FIXED + key.zone.wire().len() + key.pair.as_deref().map_or(0, KeyPair::signature_len)
}

impl Signer {
    pub fn new(cache_bytes: usize) -> Self {
        Self {
            cache: Cache::new(cache_bytes),
            digests: Digests::new(),
            data: Vec::new(),
            signature: [0; Cache::LONGEST],
            only_reuses: false,
            tally: Tally::default(),
        }
    }

    /// The data of an RRSIG record.
    pub fn sign(&mut self, key: &Key, job: Job<'_>) -> Result<&[u8], SignError> {
        let pair = key.pair.as_ref().ok_or(SignError::Failed)?;
        let (now, ttl) = (job.now.secs(), u64::from(job.rrset.ttl));
        let life = job.validity.max(ttl + 2 * DAY).min(LONGEST_LIFE);
        let deadline = job.expires.map_or(u64::MAX, |expires| expires.secs() + HOUR);
        self.compose(key, job, life, deadline);
        let digest = self.digests.of(&self.data);
        let signature = self.signature.get_mut(..pair.signature_len()).ok_or(SignError::Failed)?;

        // A signature must always have the TTL plus a day left. It is reused for half of the time for which that
        // holds.
        let reusable_for = life.saturating_sub(ttl + DAY) / 2;
        let cached =
            self.cache.get(&digest, now, signature).filter(|at| *at <= now && now - at <= reusable_for);
        let signed_at = cached.unwrap_or(now);
        let times = rrsig::times(signed_at.wrapping_sub(HOUR), (signed_at + life).min(deadline));
        self.data[PREAMBLE..][TIMES].copy_from_slice(&times);
        if cached.is_some() {
            self.tally.reused += 1;
        } else if self.only_reuses {
            return Err(SignError::Withheld);
        } else {
            pair.sign(&self.data[PREAMBLE..], signature).map_err(|_| SignError::Failed)?;
            self.cache.insert(&digest, now, signature);
            self.tally.made += 1;
        }
        self.data.truncate(PREAMBLE + FIXED + key.zone.wire().len());
        self.data.extend_from_slice(signature);
        Ok(&self.data[PREAMBLE..])
    }

    /// Returns a signature from an export and counts it as reused. It is an error if there is none.
    pub fn reuse<'a>(&mut self, presigned: Option<&'a [u8]>) -> Result<&'a [u8], SignError> {
        presigned.inspect(|_| self.tally.reused += 1).ok_or(SignError::Failed)
    }

    /// Fills `self.data` with the preamble and the data to be signed, with zeros for the inception and expiration.
    fn compose(&mut self, key: &Key, Job { owner, rrset, .. }: Job<'_>, life: u64, deadline: u64) {
        let data = &mut self.data;
        data.clear();
        data.extend_from_slice(&key.fingerprint);
        data.extend_from_slice(&life.to_be_bytes());
        data.extend_from_slice(&deadline.to_be_bytes());
        rrsig::write_signed_data(key.signatory(), owner, rrset, data);
    }
}
