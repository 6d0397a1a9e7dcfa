//! The signatures that an export holds in place of a KSK's secret.

use super::key::Key;
use crate::dns::{Rrset, RrsetsBuf, Time};

#[derive(Clone)]
pub struct Signature {
    /// The fingerprint of the key that made it.
    pub by: [u8; 16],
    /// One RRset at the apex.
    pub over: RrsetsBuf,
    pub rrsig: Vec<u8>,
    pub starts: Time,
    pub expires: Time,
}

/// The signatures to serve from the time `from` until the next batch starts.
#[derive(Clone)]
pub struct Batch {
    pub from: Time,
    pub signatures: Vec<Signature>,
}

#[derive(Clone)]
pub struct Presigned {
    pub made: Time,
    pub until: Time,
    /// In order; the first starts at `made`.
    pub batches: Vec<Batch>,
}

impl Presigned {
    pub fn has_ended(&self, now: Time) -> bool {
        self.until <= now
    }

    /// The batch to serve at `now`. A clock that is behind the key host's gets the first batch, and the last batch
    /// stays in use after the export ends.
    fn batch(&self, now: Time) -> Option<&Batch> {
        self.batches.get(self.batches.partition_point(|batch| batch.from <= now).saturating_sub(1))
    }

    /// The data of the RRSIG record to serve now.
    pub fn find(&self, key: &Key, rrset: Rrset<'_>, now: Time) -> Option<&[u8]> {
        let is_valid = |found: &&Signature| (found.starts..found.expires).contains(&now);
        self.signature(key, rrset, now).filter(is_valid).map(|found| &found.rrsig[..])
    }

    /// As [`Self::find`], even if it is not valid now.
    pub fn signature(&self, key: &Key, rrset: Rrset<'_>, now: Time) -> Option<&Signature> {
        self.batch(now)?.signatures.iter().find(|signature| {
            signature.by == key.fingerprint && signature.over.rrsets().any(|over| over.is_same(rrset))
        })
    }

    /// When the first signatures become valid, a little before `made`.
    pub fn starts(&self) -> Time {
        let first = self.batches.first().into_iter().flat_map(|batch| &batch.signatures);
        first.map(|signature| signature.starts).max().unwrap_or(self.made)
    }

    /// When the last signatures expire, a little after `until`.
    pub fn expires(&self) -> Time {
        let last = self.batches.last().into_iter().flat_map(|batch| &batch.signatures);
        last.map(|signature| signature.expires).min().unwrap_or(self.until)
    }
}
