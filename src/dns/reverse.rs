//! Addresses and prefixes as names under ip6.arpa and in-addr.arpa.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;

use super::text::{HEX_DIGITS, decimal_octet, hex_digit};
use super::{Name, NameRef, Span};

/// How many bits of an address one label of its reverse name holds.
pub fn label_bits(prefix: IpNet) -> u8 {
    if prefix.addr().is_ipv6() { 4 } else { 8 }
}

/// The reverse name of `prefix`, with its length rounded down to a label boundary.
pub fn name_of(prefix: IpNet) -> Name {
    let labels = usize::from(prefix.prefix_len() / label_bits(prefix));
    // A reverse name has at most 74 octets, so every label fits.
    match prefix.network() {
        IpAddr::V4(v4) => {
            let mut name = NameRef::IN_ADDR_ARPA.to_name();
            for octet in &v4.octets()[..labels] {
                name.prepend(octet.to_string().as_bytes());
            }
            name
        }
        IpAddr::V6(v6) => {
            let mut wire = [0; 74];
            wire[64..].copy_from_slice(NameRef::IP6_ARPA.wire());
            for (pair, octet) in wire.chunks_exact_mut(4).zip(v6.to_bits().to_le_bytes()) {
                let [low, high] = [octet & 15, octet >> 4].map(|nibble| HEX_DIGITS[usize::from(nibble)]);
                pair.copy_from_slice(&[1, low, 1, high]);
            }
            Name::from_wire(&wire[64 - 2 * labels..]).unwrap_or(Name::ROOT)
        }
    }
}

pub fn is_reverse(name: NameRef<'_>) -> bool {
    name.is_within(NameRef::IP6_ARPA) || name.is_within(NameRef::IN_ADDR_ARPA)
}

/// The inverse of [`name_of`].
pub fn prefix_of(name: NameRef<'_>) -> Option<IpNet> {
    let (top, bits, size) = match name {
        _ if name.is_within(NameRef::IP6_ARPA) => (NameRef::IP6_ARPA, 4, 128u8),
        _ if name.is_within(NameRef::IN_ADDR_ARPA) => (NameRef::IN_ADDR_ARPA, 8, 32),
        _ => return None,
    };
    let (mut number, mut free_bits) = (0, size);
    for label in name.labels_below(top) {
        let value = match (bits, label) {
            (4, [digit]) => hex_digit(*digit)?,
            (4, _) => return None,
            _ => decimal_octet(label)?,
        };
        free_bits = free_bits.checked_sub(bits)?;
        number |= u128::from(value) << free_bits;
    }
    let address: IpAddr = if bits == 4 {
        Ipv6Addr::from_bits(number).into()
    } else {
        Ipv4Addr::from_bits(number as u32).into()
    };
    IpNet::new(address, size - free_bits).ok()
}

/// The prefixes on the next label boundary that make up `prefix`.
pub fn zones_of(prefix: IpNet) -> Vec<IpNet> {
    prefix.subnets(prefix.prefix_len().next_multiple_of(label_bits(prefix))).into_iter().flatten().collect()
}

/// The inverse of [`zones_of`]: the fewest prefixes that expand to these zones, in order. The 256 /24 zones of a /16
/// become two /17s, because the /16 itself would mean a single zone.
pub fn join_zones(mut zones: Vec<IpNet>) -> Vec<IpNet> {
    zones.sort_by_key(|zone| (zone.max_prefix_len(), zone.prefix_len(), zone.network()));
    let mut joined = Vec::new();
    for same in
        zones.chunk_by(|a, b| (a.max_prefix_len(), a.prefix_len()) == (b.max_prefix_len(), b.prefix_len()))
    {
        let shortest = (same[0].prefix_len() + 1).saturating_sub(label_bits(same[0]));
        for run in IpNet::aggregate(&same.to_vec()) {
            joined.extend(run.subnets(run.prefix_len().max(shortest)).into_iter().flatten());
        }
    }
    joined.sort();
    joined
}

/// The RFC 2317 name of an IPv4 prefix longer than /24, by its first and last address.
pub fn classless_name(prefix: IpNet) -> Option<Name> {
    let IpNet::V4(v4) = prefix else { return None };
    let label = format!("{}-{}", v4.network().octets()[3], v4.broadcast().octets()[3]);
    let above = IpNet::new_assert(prefix.addr(), 24);
    name_of(above).view().child(label.as_bytes()).filter(|_| v4.prefix_len() > 24)
}

/// The RFC 2317 zone of an IPv4 prefix from /25 to /31. A /32 needs none, as its usual reverse name can be a zone.
pub fn classless_zone(prefix: IpNet) -> Option<Name> {
    classless_name(prefix).filter(|_| prefix.prefix_len() < 32)
}

/// The addresses of an RFC 2317 zone whose name shows them, as `64-127`, `64/26` or `64-26` do.
pub fn classless_span(zone: NameRef<'_>) -> Option<Span> {
    let (label, parent) = zone.split()?;
    let Some(IpNet::V4(above)) = prefix_of(parent).filter(|above| above.prefix_len() == 24) else {
        return None;
    };
    let at = label.iter().position(|byte| b"-/".contains(byte))?;
    let (first, second) = (decimal_octet(&label[..at])?, decimal_octet(&label[at + 1..])?);
    let address = |octet| IpAddr::from(above.network() | Ipv4Addr::new(0, 0, 0, octet));
    let by_ends = Span::new(address(first), address(second)).filter(|_| label[at] == b'-');
    let by_length = IpNet::new(address(first), second).ok().filter(|net| second >= 24 && *net == net.trunc());
    // A dash can mean a range or a length: `0-31` is 32 addresses, and `0-25` is a /25.
    by_ends.filter(|span| span.contains(span.hull())).or(by_length.map(Span::from)).or(by_ends)
}

/// Where an IPv4 address has its PTR record in an RFC 2317 zone.
pub fn name_in_classless(zone: NameRef<'_>, address: IpAddr) -> Option<Name> {
    let IpAddr::V4(v4) = address else { return None };
    zone.child(v4.octets()[3].to_string().as_bytes())
}

/// A prefix with no bits set past its length. A lone address is a prefix of full length.
pub fn parse_prefix(text: &str) -> Result<IpNet, String> {
    match parse_interface(text) {
        Some(prefix) if prefix == prefix.trunc() => Ok(prefix),
        Some(prefix) => Err(format!("{text} has bits set past its length; did you mean {}?", prefix.trunc())),
        None => Err(format!("{text:?} is not a prefix such as 2001:db8::/32 or 192.0.2.0/24")),
    }
}

/// An address, with or without the length of its network.
pub fn parse_interface(text: &str) -> Option<IpNet> {
    match text.split_once('/') {
        Some((address, length)) => {
            IpNet::new(address.parse().ok()?, super::text::decimal(length.as_bytes())?).ok()
        }
        None => text.parse::<IpAddr>().ok().map(IpNet::from),
    }
}

/// Whether `text` is meant as a prefix or an IPv6 address, and not as a domain name.
pub fn looks_like_prefix(text: &str) -> bool {
    text.contains(':') || text.contains('/') && text.bytes().all(|byte| b"0123456789./".contains(&byte))
}

pub fn parse_domain(text: &str) -> Result<Name, String> {
    text.parse().map_err(|cause| format!("{text:?} is not a domain name: {cause}"))
}

/// One zone by its domain, or the zones of a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ZoneName {
    Domain(Box<Name>),
    Prefix(IpNet),
}

impl ZoneName {
    pub fn apexes(&self) -> Vec<Name> {
        match self {
            Self::Domain(name) => vec![**name],
            Self::Prefix(prefix) => match classless_zone(*prefix) {
                Some(zone) => vec![zone],
                None => zones_of(*prefix).into_iter().map(name_of).collect(),
            },
        }
    }
}

impl FromStr for ZoneName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if looks_like_prefix(text) {
            parse_prefix(text).map(Self::Prefix)
        } else {
            parse_domain(text).map(|name| Self::Domain(name.into()))
        }
    }
}

/// Parses a [`ZoneName`], except that a bare IPv4 address is read as a /32 and not as a domain name.
pub fn parse_subject(text: &str) -> Result<ZoneName, String> {
    text.parse::<IpAddr>().map_or_else(|_| text.parse(), |address| Ok(ZoneName::Prefix(address.into())))
}

impl fmt::Display for ZoneName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Domain(name) => f.write_str(&name.view().bare()),
            Self::Prefix(prefix) => prefix.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::name;

    #[rstest]
    #[case("2001:DB8::/32", "8.b.d.0.1.0.0.2.ip6.arpa")]
    #[case("2001:db8::/31", "8.b.d.0.1.0.0.2.ip6.arpa 9.b.d.0.1.0.0.2.ip6.arpa")]
    #[case("192.0.2.0/24", "2.0.192.in-addr.arpa")]
    #[case("192.0.2.0/23", "2.0.192.in-addr.arpa 3.0.192.in-addr.arpa")]
    #[case("192.0.2.64/26", "64-127.2.0.192.in-addr.arpa")]
    #[case("192.0.2.7/32", "7.2.0.192.in-addr.arpa")]
    #[case("Example.NET", "example.net")]
    #[case("0/25.2.0.192.in-addr.arpa", "0/25.2.0.192.in-addr.arpa")]
    fn a_zone_is_named_by_domain_or_prefix(#[case] text: ZoneName, #[case] zones: &str) {
        assert_eq!(text.apexes(), zones.split(' ').map(name).collect::<Vec<_>>());
    }

    #[rstest]
    #[case("2001:db8::1/32", "did you mean 2001:db8::/32")]
    #[case("2001:db8::/129", "is not a prefix")]
    fn an_unusable_prefix_gets_advice(#[case] text: &str, #[case] advice: &str) {
        let error = text.parse::<ZoneName>().unwrap_err();
        assert!(error.contains(advice), "{error}");
    }

    #[rstest]
    #[case("0-25", Some("192.0.2.0/25"))]
    #[case("0-31", Some("192.0.2.0/27"))]
    #[case("64/26", Some("192.0.2.64/26"))]
    #[case("64-26", Some("192.0.2.64/26"))]
    #[case("10-20", Some("192.0.2.10-192.0.2.20"))]
    #[case("65/26", None)]
    #[case("sub-a", None)]
    fn an_rfc_2317_name_shows_its_addresses(#[case] label: &str, #[case] span: Option<&str>) {
        let zone = name(&format!("{label}.2.0.192.in-addr.arpa"));
        assert_eq!(classless_span(zone.view()).map(|span| span.to_string()).as_deref(), span);
    }
}
