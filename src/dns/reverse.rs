//! Addresses and prefixes as names under ip6.arpa and in-addr.arpa.

use std::net::IpAddr;

use ipnet::IpNet;

use super::text::HEX_DIGITS;
use super::{Name, NameRef};

/// How many bits of an address one label of its reverse name holds.
pub fn label_bits(prefix: IpNet) -> u8 {
    if prefix.addr().is_ipv6() { 4 } else { 8 }
}

/// The name of the whole labels that `prefix` fixes.
pub fn name_of(prefix: IpNet) -> Name {
    let (root, labels): (_, Vec<Vec<u8>>) = match prefix.network() {
        IpAddr::V4(v4) => {
            (NameRef::IN_ADDR_ARPA, v4.octets().map(|octet| octet.to_string().into_bytes()).into())
        }
        IpAddr::V6(v6) => {
            let nibbles = v6.octets().into_iter().flat_map(|octet| [octet >> 4, octet & 15]);
            (NameRef::IP6_ARPA, nibbles.map(|nibble| vec![HEX_DIGITS[usize::from(nibble)]]).collect())
        }
    };
    let mut name = root.to_name();
    for label in labels.iter().take(usize::from(prefix.prefix_len() / label_bits(prefix))) {
        // A reverse name has at most 74 octets, so every label fits.
        name.prepend(label);
    }
    name
}

/// The prefixes on the next label boundary that make up `prefix`.
pub fn zones_of(prefix: IpNet) -> Vec<IpNet> {
    prefix.subnets(prefix.prefix_len().next_multiple_of(label_bits(prefix))).into_iter().flatten().collect()
}

/// The RFC 2317 zone of an IPv4 prefix from /25 to /31, named by its first and last address.
pub fn classless_zone(prefix: IpNet) -> Option<Name> {
    let IpNet::V4(v4) = prefix else { return None };
    let label = format!("{}-{}", v4.network().octets()[3], v4.broadcast().octets()[3]);
    name_of(prefix).view().child(label.as_bytes()).filter(|_| (25..32).contains(&v4.prefix_len()))
}

/// A prefix with no bits set past its length. A lone address is a prefix of full length.
pub fn parse_prefix(text: &str) -> Result<IpNet, String> {
    let (address, length) = text.split_once('/').map_or((text, None), |(address, len)| (address, Some(len)));
    let prefix = address.parse::<IpAddr>().ok().and_then(|address| match length {
        Some(length) => IpNet::new(address, super::text::decimal(length.as_bytes())?).ok(),
        None => Some(address.into()),
    });
    match prefix {
        Some(prefix) if prefix == prefix.trunc() => Ok(prefix),
        Some(prefix) => Err(format!("{text} has bits set past its length; did you mean {}?", prefix.trunc())),
        None => Err(format!("{text:?} is not a prefix such as 2001:db8::/32 or 192.0.2.0/24")),
    }
}

/// A zone, named by its domain or by a prefix that ends on a label boundary.
pub fn parse_zone_name(text: &str) -> Result<Name, String> {
    let is_ipv4_prefix = text.contains('/') && text.bytes().all(|byte| b"0123456789./".contains(&byte));
    if !text.contains(':') && !is_ipv4_prefix {
        return parse_domain(text);
    }
    let prefix = parse_prefix(text)?;
    let advice = match (classless_zone(prefix), zones_of(prefix).as_slice()) {
        (Some(zone), _) => format!("an RFC 2317 zone such as {}", zone.view().bare()),
        (None, zones @ [first, .., last]) => format!("the {} zones {first} to {last}", zones.len()),
        _ => return Ok(name_of(prefix)),
    };
    Err(format!("{prefix} does not end on a label boundary; serve it as {advice}"))
}

pub fn parse_domain(text: &str) -> Result<Name, String> {
    text.parse().map_err(|cause| format!("{text:?} is not a domain name: {cause}"))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("2001:DB8::/32", "8.b.d.0.1.0.0.2.ip6.arpa.")]
    #[case("192.0.2.0/24", "2.0.192.in-addr.arpa.")]
    #[case("Example.NET", "example.net.")]
    #[case("0/25.2.0.192.in-addr.arpa", "0/25.2.0.192.in-addr.arpa.")]
    fn a_zone_is_named_by_domain_or_prefix(#[case] text: &str, #[case] zone: &str) {
        assert_eq!(parse_zone_name(text).unwrap().to_string(), zone);
    }

    #[rstest]
    #[case("2001:db8::/29", "the 8 zones 2001:db8::/32 to 2001:dbf::/32")]
    #[case("192.0.2.64/26", "64-127.2.0.192.in-addr.arpa")]
    #[case("2001:db8::1/32", "did you mean 2001:db8::/32")]
    #[case("2001:db8::/129", "is not a prefix")]
    fn an_unusable_prefix_gets_advice(#[case] text: &str, #[case] advice: &str) {
        let error = parse_zone_name(text).unwrap_err();
        assert!(error.contains(advice), "{error}");
    }
}
