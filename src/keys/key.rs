//! One key pair of a zone.

use std::path::PathBuf;
use std::sync::Arc;

use ring::digest::{self, Algorithm as Digest, SHA1_FOR_LEGACY_USE_ONLY, SHA256, SHA384};

use super::algorithm::{Algorithm, KeyPair};
use super::timing::Timing;
use crate::dns::rrsig::{self, FIXED, Rrsig, SignerId, TIMES};
use crate::dns::{Name, NameRef, Rrset, Time, u16_at};

pub const ZONE_KEY: u16 = 0x0100;
pub const REVOKED: u16 = 0x0080;
pub const ENTRY_POINT: u16 = 0x0001;

/// Identifies a key, even if this host does not have its files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyId {
    pub tag: u16,
    pub fingerprint: [u8; 16],
}

impl KeyId {
    pub fn of(dnskey: &[u8]) -> Self {
        Self { tag: key_tag(dnskey), fingerprint: fingerprint(dnskey) }
    }

    /// A key of which only a signature or a DS has been seen.
    pub fn unknown(tag: u16) -> Self {
        Self { tag, fingerprint: [0; 16] }
    }
}

#[derive(Clone)]
pub struct Key {
    pub zone: Name,
    pub algorithm: Algorithm,
    pub tag: u16,
    /// The DNSKEY record's data.
    pub dnskey: Vec<u8>,
    /// The TTL in the `.key` file.
    pub ttl: Option<u32>,
    pub timing: Timing,
    /// The `.private` file.
    pub path: PathBuf,
    /// `None` in an export for a KSK, and for a ZSK that does not sign during the export's period.
    pub pair: Option<Arc<KeyPair>>,
    /// Tells keys with equal tags apart in the signature cache.
    pub fingerprint: [u8; 16],
}

impl Key {
    pub fn id(&self) -> KeyId {
        KeyId { tag: self.tag, fingerprint: self.fingerprint }
    }

    /// Whether this is a KSK or a combined key: one that a DS points to.
    pub fn is_entry_point(&self) -> bool {
        u16_at(&self.dnskey, 0).is_some_and(|flags| flags & ENTRY_POINT != 0)
    }

    /// The data of the key's SHA-256 DS record.
    pub fn ds(&self) -> Vec<u8> {
        ds_with(self.zone.view(), &self.dnskey, 2, &SHA256)
    }

    /// Whether one of these DS records names the key. As in a validator, SHA-1 counts only when there is
    /// nothing better (RFC 4509 §3).
    pub fn is_in(&self, ds: Rrset<'_>) -> bool {
        let has_better = ds.records().any(|data| matches!(data.get(3), Some(2 | 4)));
        ds.records().any(|data| !(has_better && data.get(3) == Some(&1)) && self.is_named_by(data))
    }

    /// Whether this is the data of a DS record for the key.
    pub fn is_named_by(&self, ds: &[u8]) -> bool {
        is_ds_of(ds, self.zone.view(), &self.dnskey)
    }

    pub fn signatory(&self) -> SignerId<'_> {
        SignerId { zone: self.zone.view(), algorithm: self.algorithm.number(), tag: self.tag }
    }

    /// The data of an RRSIG record for an RRset at the apex.
    pub fn sign_apex(&self, rrset: Rrset<'_>, inception: Time, expiration: Time) -> Option<Vec<u8>> {
        let (pair, mut data) = (self.pair.as_ref()?, Vec::new());
        rrsig::write_signed_data(self.signatory(), self.zone.view(), rrset, &mut data);
        data[TIMES].copy_from_slice(&rrsig::times(inception.secs(), expiration.secs()));
        let mut signature = vec![0; pair.signature_len()];
        pair.sign(&data, &mut signature).ok()?;
        Some([&data[..FIXED + self.zone.wire().len()], &signature].concat())
    }

    /// Whether `rrsig` is this key's signature over the RRset, whatever its times.
    pub fn has_signed(&self, owner: NameRef<'_>, rrset: Rrset<'_>, rrsig: Rrsig<'_>) -> bool {
        let mut data = Vec::new();
        rrsig::write_signed_data(self.signatory(), owner, rrset.with_ttl(rrsig.original_ttl), &mut data);
        data[TIMES].copy_from_slice(&rrsig.head[TIMES]);
        data.starts_with(rrsig.head) && self.algorithm.verifies(&self.dnskey[4..], &data, rrsig.signature)
    }

    /// Whether the data of a DS record is for a key of this one's algorithm.
    pub fn has_algorithm_of(&self, ds: &[u8]) -> bool {
        ds.get(2) == Some(&self.algorithm.number())
    }
}

/// The data of a DS record for a zone's key (RFC 4034 §5.1.4).
fn ds_with(zone: NameRef<'_>, dnskey: &[u8], digest_type: u8, digest: &'static Digest) -> Vec<u8> {
    let (digest, algorithm) =
        (digest::digest(digest, &[zone.wire(), dnskey].concat()), *dnskey.get(3).unwrap_or(&0));
    [&key_tag(dnskey).to_be_bytes(), &[algorithm, digest_type], digest.as_ref()].concat()
}

/// Whether this is the data of a DS record for the zone's key with this DNSKEY data.
pub fn is_ds_of(ds: &[u8], zone: NameRef<'_>, dnskey: &[u8]) -> bool {
    let digests = [(1, &SHA1_FOR_LEGACY_USE_ONLY), (2, &SHA256), (4, &SHA384)];
    digests
        .into_iter()
        .any(|(number, digest)| ds.get(3) == Some(&number) && ds == ds_with(zone, dnskey, number, digest))
}

/// RFC 4034 Appendix B.
pub fn key_tag(dnskey: &[u8]) -> u16 {
    let words = dnskey.chunks(2).map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0)));
    let sum: u64 = words.sum();
    (sum + (sum >> 16 & 0xffff)) as u16
}

pub fn fingerprint(dnskey: &[u8]) -> [u8; 16] {
    let digest = digest::digest(&SHA256, dnskey);
    std::array::from_fn(|at| digest.as_ref()[at])
}
