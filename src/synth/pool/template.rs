//! Name templates: how an address is spelled in a label, and read back from one.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use smallvec::SmallVec;

use super::PoolError;
use super::ranges::{Family, Range};
use crate::dns::Name;
use crate::dns::name::MAX_LABEL;
use crate::dns::text::{HEX_DIGITS, decimal, hex_number};

pub type Label = SmallVec<[u8; 64]>;

/// A placeholder, fitted to one pool's family and length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spelling {
    /// The last `count` hex digits; `lead` is the address with those cleared.
    Digits {
        count: u8,
        lead: u128,
    },
    Dashed,
    Padded,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern {
    pub before: Vec<u8>,
    pub after: Vec<u8>,
    pub family: Family,
    pub spelling: Spelling,
}

#[derive(Clone, Debug)]
pub struct Template {
    pub pattern: Pattern,
    pub domain: Name,
}

impl Template {
    pub fn parse(text: &str, prefix: IpNet) -> Result<Self, PoolError> {
        let (label, domain) = text.split_once('.').ok_or(PoolError::Placeholder)?;
        let (before, rest) = label.split_once('{').ok_or(PoolError::Placeholder)?;
        let (placeholder, after) = rest.split_once('}').ok_or(PoolError::Placeholder)?;
        if [before, after, domain].iter().any(|part| part.contains(['{', '}'])) {
            return Err(PoolError::Placeholder);
        }
        if let Some(odd) = before.chars().chain(after.chars()).find(|c| !c.is_ascii_graphic() || *c == '\\') {
            return Err(PoolError::Character(odd));
        }
        let (family, range) = (Family::of(prefix.addr()), Range::from(prefix));
        let spelling = match placeholder {
            "hex" => Spelling::Digits { count: family.bits() / 4, lead: 0 },
            "host" => {
                let count = family.bits() / 4 - prefix.prefix_len() / 4;
                Spelling::Digits { count, lead: Range::around(range.first, count * 4).first }
            }
            "dashed" => Spelling::Dashed,
            "padded" => Spelling::Padded,
            _ => return Err(PoolError::UnknownPlaceholder(placeholder.to_owned())),
        };
        let lower = |text: &str| text.to_ascii_lowercase().into_bytes();
        let pattern = Pattern { before: lower(before), after: lower(after), family, spelling };
        let domain: Name = domain.parse().map_err(|cause| PoolError::Domain(format!("{cause}")))?;
        // The last address has the most digits and the fewest zeros to leave out.
        match pattern.label(range.last).len() {
            0 => Err(PoolError::EmptyLabel),
            len if len > MAX_LABEL => Err(PoolError::LongLabel(len)),
            len if len > domain.view().room() => Err(PoolError::LongName),
            _ => Ok(Self { pattern, domain }),
        }
    }

    pub fn name(&self, address: u128) -> Option<Name> {
        self.domain.view().child(&self.pattern.label(address))
    }
}

impl Pattern {
    pub fn label(&self, address: u128) -> Label {
        let mut label = Label::from_slice(&self.before);
        match (self.spelling, self.family) {
            (Spelling::Digits { count, .. }, _) => {
                label.extend_from_slice(&hex(address)[32 - usize::from(count)..])
            }
            (Spelling::Padded, Family::V6) => {
                for group in hex(address).chunks(4) {
                    label.extend_from_slice(group);
                    label.push(b'-');
                }
                label.pop();
            }
            (Spelling::Dashed, Family::V6) => write_dashed(Ipv6Addr::from(address).segments(), &mut label),
            (spelling, Family::V4) => {
                let width = if spelling == Spelling::Padded { 3 } else { 1 };
                let [a, b, c, d] = (address as u32).to_be_bytes();
                // Writing to memory cannot fail.
                let _ = write!(label, "{a:0width$}-{b:0width$}-{c:0width$}-{d:0width$}");
            }
        }
        label.extend_from_slice(&self.after);
        label
    }

    /// The address whose label this is. Another spelling of an address is no address.
    pub fn address(&self, label: &[u8]) -> Option<u128> {
        let text = label.strip_prefix(&self.before[..])?.strip_suffix(&self.after[..])?;
        let address = match (self.spelling, self.family) {
            (Spelling::Digits { count, .. }, _) if text.len() != usize::from(count) => return None,
            (Spelling::Digits { count: 0, lead }, _) => lead,
            (Spelling::Digits { lead, .. }, _) => lead | hex_number(text)?,
            (_, Family::V4) => {
                let mut octets = text.split(|byte| *byte == b'-').map(decimal);
                let mut next = || octets.next().flatten();
                Ipv4Addr::new(next()?, next()?, next()?, next()?).to_bits().into()
            }
            (_, Family::V6) => {
                let colons: Label = text.iter().map(|&byte| if byte == b'-' { b':' } else { byte }).collect();
                str::from_utf8(&colons).ok()?.parse::<Ipv6Addr>().ok()?.to_bits()
            }
        };
        (self.label(address)[..] == *label).then_some(address)
    }
}

fn hex(address: u128) -> [u8; 32] {
    let octets = address.to_be_bytes();
    std::array::from_fn(|at| HEX_DIGITS[usize::from(octets[at / 2] >> (4 - at % 2 * 4) & 15)])
}

/// The groups that RFC 5952 §4.2 leaves out: the first of the longest runs of two or more zeros.
pub fn zero_run(groups: [u16; 8]) -> Option<std::ops::Range<usize>> {
    let run_at =
        |start: usize| start..start + groups[start..].iter().take_while(|group| **group == 0).count();
    (0..8).rev().map(run_at).max_by_key(ExactSizeIterator::len).filter(|run| run.len() > 1)
}

fn write_dashed(groups: [u16; 8], label: &mut Label) {
    let write = |groups: &[u16], label: &mut Label| {
        // A host name may neither start nor end with a dash, so an empty side becomes 0.
        for group in if groups.is_empty() { &[0][..] } else { groups } {
            let _ = write!(label, "{group:x}-");
        }
    };
    match zero_run(groups) {
        Some(run) => {
            write(&groups[..run.start], label);
            label.push(b'-');
            write(&groups[run.end..], label);
        }
        None => write(&groups, label),
    }
    label.pop();
}
