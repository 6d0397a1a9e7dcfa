//! Everything that resolvers can hold, and the strictest validator's verdict on it.

use std::sync::Arc;
use std::time::Duration;

use crate::dns::{Rtype, Time};
use crate::keys::algorithm::Algorithm;
use crate::keys::key::{Key, KeyId};
use crate::keys::keyring::Phase;

type Keys = Vec<(KeyId, Algorithm)>;

fn listed(keys: &[Arc<Key>]) -> Keys {
    keys.iter().map(|key| (key.id(), key.algorithm)).collect()
}

/// Each different answer, and when the last cache drops it.
struct Cached<T>(Vec<(T, Time)>);

impl<T: PartialEq> Cached<T> {
    fn add(&mut self, answer: T, until: Time) {
        match self.0.iter_mut().find(|(other, _)| *other == answer) {
            Some((_, end)) => *end = until.max(*end),
            None => self.0.push((answer, until)),
        }
    }

    fn held(&self, now: Time) -> impl Iterator<Item = &T> {
        self.0.iter().filter(move |(_, until)| now < *until).map(|(answer, _)| answer)
    }
}

pub struct Resolvers {
    ds: Cached<Keys>,
    /// The keys in a DNSKEY set, and those that signed it.
    key_sets: Cached<(Keys, Keys)>,
    /// The keys that signed any other record.
    data: Cached<Keys>,
}

impl Resolvers {
    pub fn new() -> Self {
        Self { ds: Cached(Vec::new()), key_sets: Cached(Vec::new()), data: Cached(Vec::new()) }
    }

    pub fn hear_parent(&mut self, ds: &[Arc<Key>], cached_until: Time) {
        self.ds.add(listed(ds), cached_until);
    }

    /// A node serves `phase` until the true time `end`.
    pub fn hear_node(&mut self, phase: &Phase, end: Time, longest_ttl: Duration) {
        let key_set = (listed(&phase.published), listed(&phase.key_signers));
        self.key_sets.add(key_set, end + Duration::from_secs(phase.ttl.into()));
        self.data.add(listed(&phase.zone_signers), end + longest_ttl);
    }

    /// Why some mix of cached answers does not validate. Every algorithm in a DS or DNSKEY set must have signed.
    pub fn fault(&self, now: Time) -> Option<&'static str> {
        let is_signed = |needed: &Keys, known: &Keys, signers: &Keys| {
            let works = |key| needed.contains(key) && known.contains(key);
            !needed.is_empty()
                && needed
                    .iter()
                    .all(|(_, algorithm)| signers.iter().any(|key| key.1 == *algorithm && works(key)))
        };
        self.key_sets.held(now).find_map(|(published, signers)| {
            if !self.ds.held(now).all(|ds| is_signed(ds, published, signers)) {
                Some("a DNSKEY set is not signed by the key of a DS")
            } else {
                let is_valid = self.data.held(now).all(|signers| is_signed(published, published, signers));
                (!is_valid).then_some("a record is not signed by a key of a DNSKEY set")
            }
        })
    }
}

/// Why a node's pre-made signatures are not valid between the true times `from` and `to`. `clock` is the node's own
/// time at `from`.
pub fn signature_fault(phase: &Phase, clock: Time, from: Time, to: Time) -> Option<&'static str> {
    let (presigned, rrset) = (phase.presigned.as_ref()?, phase.records.rrsets().get(Rtype::DNSKEY)?);
    phase.key_signers.iter().find_map(|key| match presigned.signature(key, rrset, clock) {
        None => Some("a DNSKEY set has no signature"),
        Some(signature) if from.min(clock) < signature.starts => Some("a signature is not valid yet"),
        Some(signature) if signature.expires < to + Duration::from_secs(rrset.ttl.into()) => {
            Some("a signature has expired")
        }
        Some(_) => None,
    })
}
