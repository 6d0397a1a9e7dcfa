//! A run of addresses, written as a prefix or as `first-last`.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::reverse::parse_prefix;

/// An inclusive range of addresses. Both ends are of the same family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    first: IpAddr,
    last: IpAddr,
}

/// An address as a number.
pub fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_bits().into(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

impl Span {
    pub fn new(first: IpAddr, last: IpAddr) -> Option<Self> {
        (first.is_ipv4() == last.is_ipv4() && first <= last).then_some(Self { first, last })
    }

    /// Reads `first-last`.
    pub fn parse_range(text: &str) -> Result<Self, String> {
        // Word processors turn the hyphen into an en dash.
        let ends = text.split_once(['-', '\u{2013}']).map(|(first, last)| (first.trim(), last.trim()));
        match ends.map(|(first, last)| (first.parse::<IpAddr>(), last.parse::<IpAddr>())) {
            Some((Ok(first), Ok(last))) if first.is_ipv4() != last.is_ipv4() => {
                Err(format!("{text} mixes IPv4 and IPv6"))
            }
            Some((Ok(first), Ok(last))) => Self::new(first, last)
                .ok_or_else(|| format!("{text} runs backwards; did you mean {last}-{first}?")),
            _ => Err(format!("{text:?} is not a range of whole addresses, such as 192.0.2.50-192.0.2.70")),
        }
    }

    pub fn first(self) -> IpAddr {
        self.first
    }

    pub fn last(self) -> IpAddr {
        self.last
    }

    pub fn contains(self, other: impl Into<Self>) -> bool {
        let other = other.into();
        self.first <= other.first && other.last <= self.last
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }

    /// How far the last address is from the first.
    pub fn last_offset(self) -> u128 {
        number(self.last) - number(self.first)
    }

    /// The address that is this far from the first.
    pub fn nth(self, offset: u128) -> Option<IpAddr> {
        let found = number(self.first) + Some(offset).filter(|offset| *offset <= self.last_offset())?;
        Some(if self.first.is_ipv4() { IpAddr::V4((found as u32).into()) } else { IpAddr::V6(found.into()) })
    }

    /// The addresses of this span before `address`. `None` if there are none, or if `address` is outside the span.
    pub fn before(self, address: IpAddr) -> Option<Self> {
        let offset = self.contains(address).then(|| number(address) - number(self.first))?;
        Self::new(self.first, self.nth(offset.checked_sub(1)?)?)
    }

    /// The addresses of this span after `address`. `None` if there are none, or if `address` is outside the span.
    pub fn after(self, address: IpAddr) -> Option<Self> {
        let offset = self.contains(address).then(|| number(address) - number(self.first))?;
        Self::new(self.nth(offset.checked_add(1)?)?, self.last)
    }

    /// The longest prefix that holds every address.
    pub fn hull(self) -> IpNet {
        let free_bits = (128 - (number(self.first) ^ number(self.last)).leading_zeros()) as u8;
        IpNet::new_assert(self.first, IpNet::from(self.first).max_prefix_len() - free_bits).trunc()
    }

    /// The fewest prefixes that cover exactly this span, in order.
    pub fn prefixes(self) -> SmallVec<[IpNet; 1]> {
        let (mut found, mut waiting) = (SmallVec::new(), SmallVec::from_buf([self.hull()]));
        while let Some(prefix) = waiting.pop() {
            if self.contains(prefix) {
                found.push(prefix);
            } else if self.overlaps(prefix.into()) {
                let half = |end| IpNet::new_assert(end, prefix.prefix_len() + 1).trunc();
                waiting.extend([prefix.broadcast(), prefix.network()].map(half));
            }
        }
        found
    }
}

impl From<IpNet> for Span {
    fn from(prefix: IpNet) -> Self {
        Self { first: prefix.network(), last: prefix.broadcast() }
    }
}

impl From<IpAddr> for Span {
    fn from(address: IpAddr) -> Self {
        Self { first: address, last: address }
    }
}

/// Reads an address, a prefix or a range.
impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains(['-', '\u{2013}']) {
            Self::parse_range(text)
        } else {
            parse_prefix(text).map(Self::from)
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hull() {
            prefix if self.contains(prefix) => prefix.fmt(f),
            _ => write!(f, "{}-{}", self.first, self.last),
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::assert_contains;

    #[rstest]
    #[case(
        "192.0.2.50 - 192.0.2.70",
        "192.0.2.50/31 192.0.2.52/30 192.0.2.56/29 192.0.2.64/30 192.0.2.68/31 192.0.2.70/32"
    )]
    #[case("0.0.0.0-255.255.255.255", "0.0.0.0/0")]
    #[case("::/0", "::/0")]
    #[case("::1\u{2013}::2", "::1/128 ::2/128")]
    fn a_span_is_made_of_prefixes(#[case] span: Span, #[case] prefixes: &str) {
        assert_eq!(span.prefixes().iter().map(IpNet::to_string).collect::<Vec<_>>().join(" "), prefixes);
    }

    #[rstest]
    #[case("192.0.2.70-192.0.2.50", "did you mean 192.0.2.50-192.0.2.70")]
    #[case("192.0.2.1-::1", "mixes IPv4 and IPv6")]
    #[case("192.0.2.50-70", "whole addresses")]
    fn a_bad_range_says_why(#[case] text: &str, #[case] cause: &str) {
        assert_contains(&text.parse::<Span>().unwrap_err(), cause);
    }
}
