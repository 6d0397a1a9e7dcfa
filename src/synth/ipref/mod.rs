//! IPREF addresses: a gateway and a reference. The design is from the IETF draft draft-augustyn-intarea-ipref.

mod error;
pub mod hosts;
pub mod hosts_lookup;
mod reference;

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

pub use self::error::IprefError;
pub use self::reference::Reference;
use crate::dns::Name;

const SPACES: [char; 2] = [' ', '\t'];
/// The prefix that marks a TXT record as an IPREF address.
const TXT_PREFIX: &str = "AA ";

/// The gateway of the network in which a reference has its meaning.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Gateway {
    /// An IPv4 address.
    Ipv4(Ipv4Addr),
    /// A host name, as it was typed.
    Name(String),
}

impl FromStr for Gateway {
    type Err = IprefError;

    fn from_str(text: &str) -> Result<Self, IprefError> {
        if let Ok(address) = text.parse() {
            return Ok(Self::Ipv4(address));
        }
        let bare = text.strip_suffix('.').unwrap_or(text);
        let is_label = |label: &str| {
            label.trim_matches('-') == label
                && label.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c))
        };
        // A last label of digits alone is a mistyped address (RFC 1123 §2.1).
        let ends_in_word =
            bare.rsplit('.').next().is_some_and(|last| !last.bytes().all(|c| c.is_ascii_digit()));
        let is_name = ends_in_word && bare.split('.').all(is_label) && text.parse::<Name>().is_ok();
        if is_name { Ok(Self::Name(text.into())) } else { Err(IprefError::Gateway(text.into())) }
    }
}

impl fmt::Display for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ipv4(address) => address.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// A gateway, `+`, and a reference. It prints with both parts as they were typed, and compares by value.
///
/// ```
/// use nibbled::ipref::{Address, Gateway};
///
/// let address: Address = "gw.example.com+25b7-2345".parse()?;
/// assert_eq!(address.gateway(), &Gateway::Name("gw.example.com".into()));
/// assert_eq!(address.reference().value(), 0x25b7_2345);
/// assert_eq!(address.to_string(), "gw.example.com + 25b7-2345");
/// assert_eq!(address, "GW.example.com + 37.183.35.69".parse()?);
/// # Ok::<(), nibbled::ipref::IprefError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Address {
    gateway: Gateway,
    reference: Reference,
    typed_reference: String,
}

impl Address {
    /// The part before the `+`.
    pub fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    /// The part after the `+`.
    pub fn reference(&self) -> Reference {
        self.reference
    }

    /// The data of the TXT record that carries this address.
    pub(crate) fn to_txt(&self) -> Vec<u8> {
        crate::dns::text::txt_data(format!("{TXT_PREFIX}{self}").as_bytes())
    }

    /// `None` for TXT data that does not claim to be an address.
    pub(crate) fn from_txt(data: &[u8]) -> Option<Result<Self, IprefError>> {
        let text: Vec<u8> = crate::dns::text::strings(data).flatten().copied().collect();
        Some(String::from_utf8_lossy(text.strip_prefix(TXT_PREFIX.as_bytes())?).parse())
    }

    fn with_gateway(gateway: Gateway, typed_reference: &str) -> Result<Self, IprefError> {
        Ok(Self { gateway, reference: typed_reference.parse()?, typed_reference: typed_reference.into() })
    }
}

/// The text on either side of the `+`.
fn split(text: &str) -> Result<(&str, &str), IprefError> {
    let (gateway, reference) =
        text.split_once('+').filter(|(_, rest)| !rest.contains('+')).ok_or(IprefError::Shape)?;
    Ok((gateway.trim_matches(SPACES), reference.trim_matches(SPACES)))
}

impl FromStr for Address {
    type Err = IprefError;

    fn from_str(text: &str) -> Result<Self, IprefError> {
        let (gateway, reference) = split(text)?;
        Self::with_gateway(gateway.parse()?, reference)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} + {}", self.gateway, self.typed_reference)
    }
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        let gateway = |address: &Self| address.gateway.to_string().trim_end_matches('.').to_ascii_lowercase();
        self.reference == other.reference && gateway(self) == gateway(other)
    }
}

impl Eq for Address {}

#[cfg(test)]
mod tests;
