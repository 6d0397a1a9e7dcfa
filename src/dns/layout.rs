//! The fields of each record type: where its data holds names, and how to read the types that the
//! `domain` crate cannot.

use std::net::IpAddr;

use super::Rtype;
use super::name::wire_len;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    U8,
    U16,
    U32,
    /// 32 bits of seconds, which may be written with units.
    Period,
    /// 32 bits of seconds since 1970.
    Timestamp,
    Type,
    Ipv4,
    Ipv6,
    /// 64 bits in four groups (RFC 6742).
    Locator,
    /// This many octets with dashes between them (RFC 7043).
    Eui(usize),
    /// A name that is lower-cased for signing (RFC 4034 §6.2, RFC 6840 §5.1).
    Name,
    /// A name that keeps its letter case for signing.
    ExactName,
    /// One character string.
    Text,
    /// One or more character strings, to the end.
    Texts,
    /// Octets to the end, written as one string.
    Octets,
    Base64,
    Bitmap,
}

/// A type's fields; `None` for a type whose data the server never looks into.
pub fn fields(rtype: Rtype) -> Option<&'static [Field]> {
    use Field::*;
    Some(match rtype {
        Rtype::A => &[Ipv4],
        Rtype::AAAA => &[Ipv6],
        Rtype::PTR | Rtype::NS | Rtype::CNAME | Rtype::DNAME => &[Name],
        Rtype::MB | Rtype::MD | Rtype::MF | Rtype::MG | Rtype::MR => &[Name],
        Rtype::SOA => &[Name, Name, U32, Period, Period, Period, Period],
        Rtype::MX | Rtype::AFSDB | Rtype::RT | Rtype::KX => &[U16, Name],
        Rtype::MINFO | Rtype::RP => &[Name, Name],
        Rtype::PX => &[U16, Name, Name],
        Rtype::SRV => &[U16, U16, U16, Name],
        Rtype::NAPTR => &[U16, U16, Text, Text, Text, Name],
        Rtype::TXT | Rtype::SPF | Rtype::AVC | Rtype::NINFO | Rtype::RESINFO | Rtype::WALLET => &[Texts],
        Rtype::ISDN => &[Texts],
        Rtype::X25 => &[Text],
        Rtype::GPOS => &[Text, Text, Text],
        Rtype::URI => &[U16, U16, Octets],
        Rtype::DHCID => &[Base64],
        Rtype::CERT => &[U16, U16, U8, Base64],
        Rtype::CSYNC => &[U32, U16, Bitmap],
        Rtype::DSYNC => &[Type, U8, U16, ExactName],
        Rtype::EUI48 => &[Eui(6)],
        Rtype::EUI64 => &[Eui(8)],
        Rtype::NID | Rtype::L64 => &[U16, Locator],
        Rtype::L32 => &[U16, Ipv4],
        Rtype::LP => &[U16, ExactName],
        Rtype::NSEC => &[ExactName, Bitmap],
        Rtype::RRSIG => &[Type, U8, U8, U32, Timestamp, Timestamp, U16, Name, Base64],
        _ => return None,
    })
}

impl Field {
    /// How many octets this field takes at the start of `data`.
    pub fn len(self, data: &[u8]) -> Option<usize> {
        let len = match self {
            Self::U8 => 1,
            Self::U16 | Self::Type => 2,
            Self::U32 | Self::Period | Self::Timestamp | Self::Ipv4 => 4,
            Self::Locator => 8,
            Self::Ipv6 => 16,
            Self::Eui(octets) => octets,
            Self::Name | Self::ExactName => wire_len(data)?,
            Self::Text => usize::from(*data.first()?) + 1,
            Self::Texts => {
                let mut at = Self::Text.len(data)?;
                while at < data.len() {
                    at += Self::Text.len(&data[at..])?;
                }
                at
            }
            Self::Octets | Self::Base64 | Self::Bitmap => data.len(),
        };
        (len <= data.len()).then_some(len)
    }
}

/// The fields of `data` with their octets, as far as they are well formed.
pub fn split(rtype: Rtype, mut data: &[u8]) -> impl Iterator<Item = (Field, &[u8])> {
    fields(rtype).unwrap_or_default().iter().map_while(move |&field| {
        let (value, rest) = data.split_at(field.len(data)?);
        data = rest;
        Some((field, value))
    })
}

/// Whether `data` is exactly the type's fields. True for a type with no known layout.
pub fn fits(rtype: Rtype, data: &[u8]) -> bool {
    let found = split(rtype, data).fold((0, 0), |(count, size), (_, value)| (count + 1, size + value.len()));
    fields(rtype).is_none_or(|fields| found == (fields.len(), data.len()))
}

/// Appends the canonical form of record data (RFC 4034 §6.2).
pub fn write_canonical(rtype: Rtype, data: &[u8], out: &mut Vec<u8>) {
    let mut at = out.len();
    out.extend_from_slice(data);
    if !fields(rtype).is_some_and(|fields| fields.contains(&Field::Name)) {
        return;
    }
    for (field, value) in split(rtype, data) {
        if field == Field::Name {
            out[at..at + value.len()].make_ascii_lowercase();
        }
        at += value.len();
    }
}

/// Lower-cases the name in the data of NSAP-PTR, NXT, SIG and A6 records. Validators disagree on whether these names
/// are lower-cased for signing (RFC 4034 §6.2). A name that is served in lower case validates either way.
pub fn lower_disputed_name(rtype: Rtype, data: &mut [u8]) {
    let start = match (rtype, &*data) {
        (Rtype::NSAPPTR | Rtype::NXT, _) => 0,
        (Rtype::SIG, _) => 18,
        // RFC 2874 §3.1.1: the name follows the address suffix, whose size depends on the prefix length.
        (Rtype::A6, [prefix @ 1..=128, ..]) => 17 - usize::from(prefix / 8),
        _ => return,
    };
    if let Some(len) = data.get(start..).and_then(wire_len) {
        data[start..start + len].make_ascii_lowercase();
    }
}

pub fn canonical(rtype: Rtype, data: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(data.len());
    write_canonical(rtype, data, &mut out);
    out
}

/// The first name in the data: the target of an NS, CNAME, DNAME, MX, SRV or LP record.
pub fn target(rtype: Rtype, data: &[u8]) -> Option<super::Name> {
    let (_, wire) = split(rtype, data).find(|(field, _)| matches!(field, Field::Name | Field::ExactName))?;
    super::Name::from_wire(wire)
}

/// The [`target`] of each record.
pub fn targets(rrset: super::Rrset<'_>) -> impl Iterator<Item = super::Name> {
    rrset.records().filter_map(move |data| target(rrset.rtype, data))
}

/// The address in the data of an A or AAAA record.
pub fn address(data: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(data).map(Into::into).or_else(|_| <[u8; 16]>::try_from(data).map(Into::into)).ok()
}

pub fn address_type(address: IpAddr) -> Rtype {
    if address.is_ipv4() { Rtype::A } else { Rtype::AAAA }
}

/// The type and the data of the A or AAAA record for an address.
pub fn address_record(address: IpAddr) -> (Rtype, Vec<u8>) {
    let data = match address {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    };
    (address_type(address), data)
}
