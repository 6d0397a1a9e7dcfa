//! Which records a zone can hold. Files and transfers are checked by the same rules, so a saved
//! copy always loads again.

use super::store::MAX_RRSET;
use crate::dns::decode::{decode, scanned_as};
use crate::dns::{NameRef, Rtype, layout};

/// RFC 8078 §4: the records that ask the parent to remove the DS.
pub const DELETE_REQUESTS: [(Rtype, &[u8]); 2] =
    [(Rtype::CDS, &[0, 0, 0, 0, 0]), (Rtype::CDNSKEY, &[0, 0, 3, 0, 0])];
/// The private type in which BIND records its signing progress.
const SIGNING_STATE: Rtype = Rtype::from_int(65534);

/// Who wrote a zone's records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provenance {
    /// `signed` says whether this server signs the zone.
    Operator {
        signed: bool,
    },
    Primary,
    /// What a primary sent earlier, read back from disk.
    SavedCopy,
}

impl Provenance {
    pub fn is_transferred(self) -> bool {
        !matches!(self, Self::Operator { .. })
    }

    /// Whether a record comes from another signer, and would contradict what is served.
    pub fn is_signer_output(self, rtype: Rtype, at_apex: bool) -> bool {
        match rtype {
            Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM | Rtype::DNSKEY => true,
            Rtype::CDS | Rtype::CDNSKEY => at_apex && self != Self::Operator { signed: false },
            Rtype::ZONEMD | SIGNING_STATE => at_apex && self.is_transferred(),
            _ => false,
        }
    }
}

/// What is wrong with a record by itself.
pub fn record(owner: NameRef<'_>, at_apex: bool, rtype: Rtype, octets: &[u8]) -> Result<(), String> {
    let fault = match rtype {
        _ if is_meta(rtype) => "this type cannot be in a zone",
        _ if octets.len() > MAX_RRSET => "the data is longer than 64,000 octets",
        Rtype::DS if at_apex => "it belongs in the parent zone",
        Rtype::NS if !at_apex && owner.is_wildcard() => "a wildcard cannot be delegated",
        _ => return data(rtype, octets),
    };
    Err(fault.into())
}

/// Whether only questions can have this type (RFC 6895 §3.1).
pub fn is_meta(rtype: Rtype) -> bool {
    matches!(rtype.to_int(), 0 | 41 | 128..=255)
}

/// Whether a zone can be served without this faulty record. Without a delegation or an alias, the zone would deny names
/// that are meant to exist.
pub fn can_be_left_out(owner: NameRef<'_>, rtype: Rtype) -> bool {
    match rtype {
        Rtype::SOA | Rtype::CNAME | Rtype::DNAME => false,
        Rtype::NS => owner.is_wildcard(),
        _ => true,
    }
}

pub fn data(rtype: Rtype, data: &[u8]) -> Result<(), String> {
    let fits = match (rtype, data) {
        // RFC 1876 §2: only version 0 has a layout.
        (Rtype::LOC, [] | [0, ..]) => data.len() == 16,
        (Rtype::APL, _) => is_prefix_list(data),
        (Rtype::SVCB | Rtype::HTTPS, _) => decode(rtype, data).is_some(),
        _ => layout::fits(rtype, data) && scanned_as(rtype).is_none_or(|like| decode(like, data).is_some()),
    };
    if fits { digest(rtype, data) } else { Err("the data does not fit the type".into()) }
}

/// RFC 3123 §4.
fn is_prefix_list(mut data: &[u8]) -> bool {
    while let [_, _, _, len, rest @ ..] = data {
        let Some(rest) = rest.get(usize::from(len & 0x7f)..) else { return false };
        data = rest;
    }
    data.is_empty()
}

/// Checks a digest's length. A DS digest that lost a character when pasted would make a customer's zone bogus.
fn digest(rtype: Rtype, data: &[u8]) -> Result<(), String> {
    let (digest, expected) = match (rtype, data) {
        (Rtype::DS | Rtype::CDS, [_, _, _, 1, digest @ ..]) | (Rtype::SSHFP, [_, 1, digest @ ..]) => {
            (digest, 20)
        }
        (Rtype::DS | Rtype::CDS, [_, _, _, 2, digest @ ..]) | (Rtype::SSHFP, [_, 2, digest @ ..]) => {
            (digest, 32)
        }
        (Rtype::DS | Rtype::CDS, [_, _, _, 4, digest @ ..]) => (digest, 48),
        (Rtype::DS | Rtype::CDS, [_, _, _, _]) | (Rtype::TLSA, [_, _, _]) => {
            return Err("the digest is missing".into());
        }
        _ => return Ok(()),
    };
    if digest.len() == expected {
        Ok(())
    } else {
        Err(format!("the digest has {} octets, not {expected}", digest.len()))
    }
}
