//! References, and their three notations.

use std::fmt;
use std::str::FromStr;

use super::error::IprefError;

/// An unsigned number of up to 128 bits. It prints in decimal.
///
/// ```
/// use nibbled::ipref::Reference;
///
/// let reference: Reference = "12,345,136,118".parse()?;
/// assert_eq!(reference.to_string(), "12345136118");
/// assert_eq!(reference.to_hex(), "2-dfd3-d3f6");
/// assert_eq!(reference.to_dotted(), "2.223.211.211.246");
/// # Ok::<(), nibbled::ipref::IprefError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reference(u128);

impl Reference {
    /// The number.
    pub fn value(self) -> u128 {
        self.0
    }

    /// Hex in groups of four digits, with at least the one dash that marks it as hex.
    pub fn to_hex(self) -> String {
        let mut groups = self.fields(16);
        let first = groups.next().unwrap_or(0);
        groups.fold(format!("{first:x}"), |text, group| format!("{text}-{group:04x}"))
    }

    /// Dotted decimal, in at least two fields.
    pub fn to_dotted(self) -> String {
        self.fields(8).map(|field| field.to_string()).collect::<Vec<_>>().join(".")
    }

    /// Two or more fields of this many bits, the highest first.
    fn fields(self, bits: u32) -> impl Iterator<Item = u128> {
        let count = (128 - self.0.leading_zeros()).div_ceil(bits).max(2);
        (0..count).rev().map(move |index| self.0 >> (index * bits) & ((1 << bits) - 1))
    }
}

impl From<u128> for Reference {
    fn from(value: u128) -> Self {
        Self(value)
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Reference {
    type Err = IprefError;

    fn from_str(text: &str) -> Result<Self, IprefError> {
        let mut separators = [',', '-', '.'].into_iter().filter(|separator| text.contains(*separator));
        let separator = separators.next().unwrap_or(',');
        if text.is_empty() {
            return Err(IprefError::NoReference);
        }
        if separators.next().is_some() {
            return Err(IprefError::MixedNotations);
        }
        let append = |value: u128, base: u32, low: u128| {
            value.checked_mul(base.into()).and_then(|high| high.checked_add(low)).ok_or(IprefError::TooLarge)
        };
        let digits = |start: u128, field: &str, base: u32| {
            field.chars().try_fold(start, |value, c| {
                append(value, base, c.to_digit(base).ok_or(IprefError::Digit(c))?.into())
            })
        };
        let value = text.split(separator).try_fold(0, |value, field| match separator {
            _ if field.is_empty() => Err(IprefError::Separator),
            '.' => match digits(0, field, 10)? {
                byte @ ..=255 => append(value, 256, byte),
                _ => Err(IprefError::LargeField),
            },
            '-' => digits(value, field, 16),
            _ => digits(value, field, 10),
        });
        value.map(Self)
    }
}
