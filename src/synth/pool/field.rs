//! The part of a name that a placeholder stands for: how it is spelled, and read back.

use std::net::Ipv6Addr;
use std::ops::{Range, RangeInclusive};

use smallvec::SmallVec;

use super::ranges::low_bits;

pub const DIGITS: &[u8; 36] = b"0123456789abcdefghijklmnopqrstuvwxyz";
/// Eight groups of four digits, and the dashes between them.
const LONGEST_IPV6: usize = 39;

/// Holds any valid name without allocating.
pub type Text = SmallVec<[u8; 256]>;

/// Which octet or group, counted from the right, and the least number of digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Part(u8);

impl Part {
    pub const MAX_WIDTH: u8 = 9;

    pub fn new(from_right: u8, width: u8) -> Self {
        Self(width << 3 | from_right)
    }
}

/// Kept to two octets, since a customer list can bring a million templates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Field {
    Octet(Part),
    HexOctet(Part),
    Group(Part),
    /// This many of the address's last hex digits.
    Digits(u8),
    /// A whole IPv6 address with dashes for colons, in three ways.
    Dashed,
    Knot,
    Padded,
    /// The offset from the pool's first address, in this radix.
    Offset(u8),
}

/// Some bits of the address, as a number of at least `width` digits.
#[derive(Clone, Copy)]
pub struct Slice {
    pub shift: u8,
    pub bits: u8,
    pub radix: u8,
    pub width: u8,
}

pub enum Form {
    Slice(Slice),
    Groups,
    Offset { radix: u8 },
}

/// Whether other spellings of a value, such as with leading zeros, count too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    Exact,
    Loose,
}

impl Field {
    /// A number for each field, which sorts in the same order as the fields.
    pub fn code(self) -> u16 {
        u16::from_be_bytes(match self {
            Self::Octet(Part(part)) => [0, part],
            Self::HexOctet(Part(part)) => [1, part],
            Self::Group(Part(part)) => [2, part],
            Self::Digits(count) => [3, count],
            Self::Dashed => [4, 0],
            Self::Knot => [5, 0],
            Self::Padded => [6, 0],
            Self::Offset(radix) => [7, radix],
        })
    }

    pub fn form(self) -> Form {
        let part = |Part(code), bits, radix| {
            Form::Slice(Slice { shift: (code & 7) * bits, bits, radix, width: code >> 3 })
        };
        match self {
            Self::Octet(code) => part(code, 8, 10),
            Self::HexOctet(code) => part(code, 8, 16),
            Self::Group(code) => part(code, 16, 16),
            Self::Digits(count) => Form::Slice(Slice { shift: 0, bits: count * 4, radix: 16, width: count }),
            Self::Dashed | Self::Knot | Self::Padded => Form::Groups,
            Self::Offset(radix) => Form::Offset { radix },
        }
    }

    /// The bits of the address that it depends on.
    pub fn mask(self) -> u128 {
        match self.form() {
            Form::Slice(slice) => low_bits(slice.bits) << slice.shift,
            Form::Groups | Form::Offset { .. } => u128::MAX,
        }
    }

    pub fn radix(self) -> u8 {
        match self.form() {
            Form::Slice(Slice { radix, .. }) | Form::Offset { radix } => radix,
            Form::Groups => 16,
        }
    }

    pub fn has_dashes(self) -> bool {
        matches!(self.form(), Form::Groups)
    }

    pub fn can_hold(self, byte: u8) -> bool {
        VALUES[usize::from(byte)] < self.radix() || byte == b'-' && self.has_dashes()
    }

    /// How many characters it can have.
    pub fn sizes(self) -> RangeInclusive<usize> {
        match self.form() {
            Form::Slice(Slice { bits, radix, width, .. }) => {
                width.into()..=width.max(if radix == 10 { 3 } else { bits / 4 }).into()
            }
            Form::Groups if self == Self::Padded => LONGEST_IPV6..=LONGEST_IPV6,
            Form::Groups | Form::Offset { .. } => 1..=LONGEST_IPV6,
        }
    }

    pub fn varies_in_size(self) -> bool {
        self.sizes().start() != self.sizes().end()
    }

    /// The sizes that it could have at the start of `text`.
    pub fn sizes_in(self, text: &[u8], spelling: Spelling) -> RangeInclusive<usize> {
        let is_exact = spelling == Spelling::Exact || matches!(self, Self::Digits(_));
        let (least, most) =
            if is_exact { self.sizes().into_inner() } else { (1, 1 + (*self.sizes().end()).max(3)) };
        least..=text.iter().take(most).take_while(|byte| self.can_hold(**byte)).count()
    }

    /// The value of this field for `address`, in a pool that starts at `origin`.
    pub fn value_of(self, address: u128, origin: u128) -> u128 {
        match self.form() {
            Form::Slice(slice) => address >> slice.shift & low_bits(slice.bits),
            Form::Groups => address,
            Form::Offset { .. } => address.saturating_sub(origin),
        }
    }

    /// The inverse of [`Self::value_of`], for the bits of [`Self::mask`].
    pub fn bits_of(self, value: u128, origin: u128) -> Option<u128> {
        match self.form() {
            Form::Slice(slice) => (value <= low_bits(slice.bits)).then(|| value << slice.shift),
            Form::Groups => Some(value),
            Form::Offset { .. } => origin.checked_add(value),
        }
    }

    pub fn write(self, value: u128, out: &mut Text) {
        match self.form() {
            Form::Slice(Slice { radix, width, .. }) => write_number(value, radix, width, out),
            Form::Offset { radix } => write_number(value, radix, 1, out),
            Form::Groups => {
                let (groups, width) =
                    (Ipv6Addr::from(value).segments(), if self == Self::Padded { 4 } else { 1 });
                for piece in self.layout(groups.map(|group| group == 0)) {
                    match piece {
                        Layout::Group(index) => write_number(groups[index].into(), 16, width, out),
                        Layout::Text(byte) => out.push(byte),
                    }
                }
            }
        }
    }

    pub fn read(self, text: &[u8], spelling: Spelling) -> Option<u128> {
        let width = match self.form() {
            Form::Slice(slice) => slice.width.into(),
            Form::Offset { .. } => 1,
            Form::Groups => return self.read_groups(text, spelling),
        };
        let is_exact = text.len() == width || text.len() > width && text[0] != b'0';
        read_number(text, self.radix()).filter(|_| is_exact || spelling == Spelling::Loose)
    }

    fn read_groups(self, text: &[u8], spelling: Spelling) -> Option<u128> {
        // Other servers let a name end in the double dash.
        let loose_end = text.strip_suffix(b"--").filter(|_| spelling == Spelling::Loose);
        let ended: Option<Text> = loose_end.map(|start| start.iter().chain(b"--0").copied().collect());
        let text = ended.as_deref().unwrap_or(text);
        let (mut address, mut count, mut gap, mut is_plain) = (0u128, 0u8, None, true);
        for group in text.split(|byte| *byte == b'-') {
            match group.len() {
                0 if gap.is_none() && count > 0 => gap = Some(count),
                1..=4 if count < 8 => {
                    (address, count) = (address << 16 | read_number(group, 16)?, count + 1);
                    is_plain &= if self == Self::Padded { group.len() == 4 } else { group[0] != b'0' };
                }
                _ => return None,
            }
        }
        let address = match gap {
            Some(before) if before < count && count < 8 => {
                let after = 16 * (count - before);
                address >> after << (128 - 16 * before) | address & low_bits(after)
            }
            None if count == 8 => address,
            _ => return None,
        };
        // Eight groups of which none is zero have no other layout.
        if spelling == Spelling::Loose || is_plain && gap.is_none() {
            return Some(address);
        }
        let mut right = Text::new();
        self.write(address, &mut right);
        (right[..] == *text).then_some(address)
    }

    /// How a whole IPv6 address is laid out, given which of its groups are zero.
    pub fn layout(self, is_zero: [bool; 8]) -> SmallVec<[Layout; 16]> {
        let run_at = |start: usize, end: usize| {
            start..start + is_zero[start..end].iter().take_while(|zero| **zero).count()
        };
        let left_out = match self {
            // RFC 5952 §4.2: the first of the longest runs of two or more zeros.
            Self::Dashed => {
                (0..8).rev().map(|start| run_at(start, 8)).max_by_key(Range::len).filter(|run| run.len() > 1)
            }
            // Knot DNS shortens the first such run among groups 3 to 7.
            Self::Knot => (2..7).map(|start| run_at(start, 7)).find(|run| run.len() > 1),
            _ => None,
        };
        let mut layout = SmallVec::new();
        let sides = left_out.map_or([Some(0..8), None], |run| [Some(0..run.start), Some(run.end..8)]);
        for side in sides.into_iter().flatten() {
            if !layout.is_empty() {
                layout.extend([Layout::Text(b'-'); 2]);
            }
            // A host name may neither start nor end with a dash, so an empty side becomes 0.
            layout.push(if side.is_empty() { Layout::Text(b'0') } else { Layout::Group(side.start) });
            layout.extend(side.skip(1).flat_map(|index| [Layout::Text(b'-'), Layout::Group(index)]));
        }
        layout
    }
}

#[derive(Clone, Copy)]
pub enum Layout {
    Group(usize),
    Text(u8),
}

/// Each digit's value. A table, because branches on random digits are mispredicted.
pub const VALUES: [u8; 256] = {
    let (mut values, mut digit) = ([u8::MAX; 256], 0);
    while digit < DIGITS.len() {
        values[DIGITS[digit] as usize] = digit as u8;
        digit += 1;
    }
    values
};

pub fn write_number(mut value: u128, radix: u8, width: u8, out: &mut Text) {
    let (mut digits, mut start) = ([b'0'; LONGEST_IPV6], LONGEST_IPV6);
    while value > 0 {
        let digit;
        // Dividing 128 bits is slow, and most names are in hex.
        (value, digit) = if radix == 16 {
            (value >> 4, value & 15)
        } else {
            (value / u128::from(radix), value % u128::from(radix))
        };
        start -= 1;
        digits[start] = DIGITS[digit as usize];
    }
    out.extend_from_slice(&digits[start.min(LONGEST_IPV6 - usize::from(width))..]);
}

fn read_number(text: &[u8], radix: u8) -> Option<u128> {
    text.iter().try_fold(0u128, |sum, byte| {
        let digit = Some(VALUES[usize::from(*byte)]).filter(|digit| *digit < radix)?;
        sum.checked_mul(radix.into())?.checked_add(digit.into())
    })
}
