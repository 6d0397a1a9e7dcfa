//! Hashed addresses: every name has a fixed address under a prefix. Compatible with hash.metans.net.

use std::net::Ipv6Addr;
use std::sync::Arc;

use blake2::{Blake2b128, Digest};
use ipnet::Ipv6Net;

use super::scheme::{Rule, Scheme, SchemeKind, Synthesised};
use crate::config::schemes::HashConfig;
use crate::dns::text::{decimal_octet, hex_digit, hex_number, octet_prefix_len};
use crate::dns::{Name, NameRef, Rtype, Time};

/// Text that is not a domain name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidName(String);

fn parse(text: &str) -> Result<Name, InvalidName> {
    crate::dns::reverse::parse_domain(text).map_err(InvalidName)
}

/// The address that `name` gets under `prefix`. `name` is the part before `HEX.LENGTH.domain`, and
/// its letter case does not matter.
///
/// ```
/// let address = nibbled::hash::address("hello-world-1.foo", "2001:db8::/64".parse()?)?;
/// assert_eq!(address.to_string(), "2001:db8::1623:7f0a:5a31:a26");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn address(name: &str, prefix: Ipv6Net) -> Result<Ipv6Addr, InvalidName> {
    match parse(name)? {
        name if name == Name::ROOT => Err(InvalidName("the name has no label to hash".into())),
        name => Ok(hashed(name.view().labels_below(NameRef::ROOT), prefix)),
    }
}

/// The name under `domain` below which names get addresses in `prefix`: the target for a DNAME.
///
/// ```
/// let target = nibbled::hash::dname_target("2001:db8::/64".parse()?, "hash.example.net")?;
/// assert_eq!(target, "20010db8.64.hash.example.net.");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn dname_target(prefix: Ipv6Net, domain: &str) -> Result<String, InvalidName> {
    let hex = format!("{:032x}", prefix.network().to_bits());
    let hex = &hex[..hex.trim_end_matches('0').len().max(1)];
    let target = Name::parse(format!("{hex}.{}", prefix.prefix_len()).as_bytes(), parse(domain)?.view());
    target
        .map(|name| name.to_string())
        .map_err(|cause| InvalidName(format!("the target is not a name: {cause}")))
}

/// `labels` are in lower case, the rightmost first.
fn hashed<'a>(labels: impl Iterator<Item = &'a [u8]>, prefix: Ipv6Net) -> Ipv6Addr {
    let mut hasher = Blake2b128::new();
    for (index, label) in labels.enumerate() {
        if index > 0 {
            hasher.update([0]);
        }
        hasher.update(label);
    }
    prefix.network() | (Ipv6Addr::from(<[u8; 16]>::from(hasher.finalize())) & prefix.hostmask())
}

/// How many octets of `label` are the first hex digits of an address in `prefix`.
fn hex_start(label: &[u8], prefix: Ipv6Net) -> usize {
    let (network, mask) = (prefix.network().to_bits(), prefix.netmask().to_bits());
    let agrees = |&(place, octet): &(u32, &u8)| {
        let differs = |digit| (network >> (4 * place) ^ u128::from(digit)) & mask >> (4 * place) & 15 != 0;
        hex_digit(*octet).is_some_and(|digit| !differs(digit))
    };
    (0..32).rev().zip(label).take_while(agrees).count()
}

pub(super) struct Hashed {
    domain: Name,
    allow: Vec<Ipv6Net>,
    rule: Arc<Rule>,
}

impl Hashed {
    pub fn new(config: &HashConfig) -> Self {
        let (domain, place) = (config.domain.value, config.domain.place.clone());
        let summary = format!("[[hash]] {}", domain.view().bare()).into();
        let rule =
            Arc::new(Rule { is_listed: false, kind: SchemeKind::Hash, place, summary, ttl: config.ttl });
        Self { domain, allow: config.allow.clone(), rule }
    }
}

impl Scheme for Hashed {
    fn anchor(&self) -> NameRef<'_> {
        self.domain.view()
    }

    fn rule(&self) -> &Arc<Rule> {
        &self.rule
    }

    fn find(&self, name: NameRef<'_>, _: Time, found: &mut Synthesised<'_>) -> Option<&Rule> {
        let mut labels = name.labels_below(self.domain.view());
        let length = decimal_octet(labels.next()?).filter(|length| *length <= 128)?;
        let Some(hex) = labels.next() else {
            return self.allow.iter().any(|allowed| allowed.prefix_len() <= length).then_some(&self.rule);
        };
        let start = hex_number(hex)? << (128 - 4 * hex.len());
        let prefix = Ipv6Net::new(start.into(), length).ok()?.trunc();
        self.allow.iter().find(|allowed| allowed.contains(&prefix))?;
        if labels.len() > 0 {
            found.records.push(Rtype::AAAA, self.rule.ttl, &[&hashed(labels, prefix).octets()]);
        }
        Some(&self.rule)
    }

    fn shared_prefix_len(&self, parent: NameRef<'_>, label: &[u8]) -> usize {
        let mut above = parent.labels_below(self.domain.view());
        let allowed = self.allow.iter();
        match (above.next().map(decimal_octet), above.len()) {
            (None, _) => {
                let shortest = allowed.map(Ipv6Net::prefix_len).min().unwrap_or(u8::MAX);
                octet_prefix_len(label, |first, last| first.max(shortest) <= last.min(128))
            }
            (Some(Some(length)), 0) => {
                let fitting = allowed.filter(|prefix| prefix.prefix_len() <= length);
                fitting.map(|prefix| hex_start(label, *prefix)).max().unwrap_or(0)
            }
            (Some(Some(_)), _) => label.len(),
            (Some(None), _) => 0,
        }
    }

    fn why_missing(&self, _: NameRef<'_>, _: Time) -> Option<String> {
        let allowed: Vec<_> = self.allow.iter().map(Ipv6Net::to_string).collect();
        Some(format!("it is not LABELS.HEX.LENGTH for a prefix inside {}", allowed.join(" or ")))
    }
}
