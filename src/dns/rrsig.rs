//! The data of an RRSIG record, and the octets that its signature is made over (RFC 4034 §3.1).

use std::time::Duration;

use super::message::CLASS_IN;
use super::name::wire_len;
use super::{NameRef, Rrset, Rtype, Time, layout, u16_at, u32_at};

/// The size of the fixed fields of an RRSIG's data, which come before the signer's name.
pub const FIXED: usize = 18;
/// Where the expiration and the inception are within those fields.
pub const TIMES: std::ops::Range<usize> = 8..16;

/// The zone and the key that make a signature.
#[derive(Clone, Copy)]
pub struct SignerId<'a> {
    pub zone: NameRef<'a>,
    pub algorithm: u8,
    pub tag: u16,
}

/// Appends the data of RFC 4034 §3.1.8.1, with zeros for the two times.
pub fn write_signed_data(by: SignerId<'_>, owner: NameRef<'_>, rrset: Rrset<'_>, out: &mut Vec<u8>) {
    let (rtype, ttl) = (rrset.rtype.to_int().to_be_bytes(), rrset.ttl.to_be_bytes());
    let labels = owner.label_count() - usize::from(owner.is_wildcard());
    out.extend_from_slice(&[rtype[0], rtype[1], by.algorithm, labels as u8]);
    out.extend_from_slice(&ttl);
    out.extend_from_slice(&[0; 8]);
    out.extend_from_slice(&by.tag.to_be_bytes());
    out.extend_from_slice(by.zone.wire());
    for record in rrset.records() {
        out.extend_from_slice(owner.wire());
        out.extend_from_slice(&rtype);
        out.extend_from_slice(&CLASS_IN.to_be_bytes());
        out.extend_from_slice(&ttl);
        out.extend_from_slice(&(record.len() as u16).to_be_bytes());
        layout::write_canonical(rrset.rtype, record, out);
    }
}

/// Encodes the two times, given in seconds since 1970, for the octets at [`TIMES`].
pub fn times(inception: u64, expiration: u64) -> [u8; 8] {
    (u64::from(expiration as u32) << 32 | u64::from(inception as u32)).to_be_bytes()
}

/// A 32-bit timestamp wraps round, so it is read as the matching time closest to `near` (RFC 4034 §3.1.5).
pub fn time_near(stamp: u32, near: Time) -> Time {
    let ahead = stamp.wrapping_sub(near.secs() as u32).cast_signed();
    let (base, span) = (Time::from_secs(near.secs()), Duration::from_secs(ahead.unsigned_abs().into()));
    if ahead < 0 { base - span } else { base + span }
}

#[derive(Clone, Copy)]
pub struct Rrsig<'a> {
    pub covered: Rtype,
    pub original_ttl: u32,
    pub tag: u16,
    /// The RRSIG data up to the signature: the fixed fields and the signer's name.
    pub head: &'a [u8],
    pub signature: &'a [u8],
    pub inception: Time,
    pub expiration: Time,
}

impl<'a> Rrsig<'a> {
    /// The inception and the expiration are resolved by [`time_near`].
    pub fn parse(data: &'a [u8], near: Time) -> Option<Self> {
        let (head, signature) = data.split_at_checked(FIXED + wire_len(data.get(FIXED..)?)?)?;
        let time = |at: usize| Some(time_near(u32_at(head, at)?, near));
        Some(Self {
            covered: Rtype::from_int(u16_at(head, 0)?),
            original_ttl: u32_at(head, 4)?,
            tag: u16_at(head, 16)?,
            head,
            signature,
            inception: time(12)?,
            expiration: time(8)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_across_the_end_of_32_bits() {
        let (inception, expiration) = ((1 << 32) - 5, (1 << 32) + 7);
        let data = [&[0; 8][..], &times(inception, expiration), &[0; 3]].concat();
        let rrsig = Rrsig::parse(&data, Time::from_secs(1 << 32)).unwrap();
        assert_eq!((rrsig.inception.secs(), rrsig.expiration.secs()), (inception, expiration));
    }
}
