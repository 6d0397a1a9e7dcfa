//! The backslash escapes of RFC 1035 §5.1.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a backslash must be followed by a character, or by three digits from 000 to 255")]
pub struct BadEscape;

#[derive(Clone, Copy)]
pub enum Octet {
    Plain(u8),
    Escaped(u8),
}

pub fn octets(mut text: &[u8]) -> impl Iterator<Item = Result<Octet, BadEscape>> {
    std::iter::from_fn(move || {
        let (octet, rest) = match text {
            [] => return None,
            [b'\\', a @ b'0'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', rest @ ..] => {
                let value = [a, b, c].iter().fold(0u16, |sum, digit| sum * 10 + u16::from(**digit - b'0'));
                (u8::try_from(value).map(Octet::Escaped).map_err(|_| BadEscape), rest)
            }
            [b'\\'] | [b'\\', b'0'..=b'9', ..] => (Err(BadEscape), &[][..]),
            [b'\\', byte, rest @ ..] => (Ok(Octet::Escaped(*byte)), rest),
            [byte, rest @ ..] => (Ok(Octet::Plain(*byte)), rest),
        };
        text = rest;
        Some(octet)
    })
}

pub fn unescape(text: &[u8]) -> Result<Vec<u8>, BadEscape> {
    octets(text).map(|octet| octet.map(|(Octet::Plain(byte) | Octet::Escaped(byte))| byte)).collect()
}

/// Writes printable ASCII as it is, with a backslash before each of `special`, and the rest as `\DDD`.
pub fn write_escaped(bytes: &[u8], special: &[u8], out: &mut impl fmt::Write) -> fmt::Result {
    bytes.iter().try_for_each(|&byte| match byte {
        b' ' if !special.contains(&b' ') => out.write_char(' '),
        _ if !byte.is_ascii_graphic() => write!(out, "\\{byte:03}"),
        _ if byte == b'\\' || special.contains(&byte) => write!(out, "\\{}", char::from(byte)),
        _ => out.write_char(char::from(byte)),
    })
}

/// `bytes` as a quoted string of a zone file.
pub fn quoted(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    // Writing to a String cannot fail.
    let _ = write_escaped(bytes, b"\"", &mut text);
    text + "\""
}

/// A number in decimal digits alone: no sign and no spaces.
pub fn decimal<T: TryFrom<u64>>(text: &[u8]) -> Option<T> {
    let add = |sum: u64, byte: &u8| sum.checked_mul(10)?.checked_add(char::from(*byte).to_digit(10)?.into());
    text.iter().try_fold(0, add).filter(|_| !text.is_empty())?.try_into().ok()
}

/// An octet in decimal with no leading zero, the one spelling that a name may use.
pub fn decimal_octet(text: &[u8]) -> Option<u8> {
    if matches!(text, [b'0', _, ..]) { None } else { decimal(text) }
}

/// The length of the longest prefix of `text` that also begins the decimal form of an octet in some set.
/// `has_any(first, last)` says whether the set has a value in that inclusive range.
pub fn octet_prefix_len(text: &[u8], has_any: impl Fn(u8, u8) -> bool) -> usize {
    let is_start = |start: u8| {
        let with_more_digits = |scale: u8| {
            let first = start.checked_mul(scale).filter(|first| *first > 0);
            first.is_some_and(|first| has_any(first, first.saturating_add(scale - 1)))
        };
        has_any(start, start) || with_more_digits(10) || with_more_digits(100)
    };
    (1..=text.len()).take_while(|len| decimal_octet(&text[..*len]).is_some_and(is_start)).count()
}

/// The length of the common prefix of two slices.
pub fn shared_prefix_len<T: PartialEq>(a: &[T], b: &[T]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// Up to 32 lower-case hex digits.
pub fn hex_number(text: &[u8]) -> Option<u128> {
    if !(1..=32).contains(&text.len()) {
        return None;
    }
    text.iter().try_fold(0, |sum, &byte| Some(sum << 4 | u128::from(hex_digit(byte)?)))
}

/// The value of a lower-case hex digit. It uses a table, because branches on random digits are mispredicted.
pub fn hex_digit(byte: u8) -> Option<u8> {
    const VALUES: [u8; 256] = {
        let (mut values, mut digit) = ([u8::MAX; 256], 0);
        while digit < 16 {
            values[HEX_DIGITS[digit] as usize] = digit as u8;
            digit += 1;
        }
        values
    };
    Some(VALUES[usize::from(byte)]).filter(|value| *value < 16)
}

/// Whether a host name can hold this character. Underscores are against the rules, but in wide use.
pub fn is_host_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-_.".contains(c)
}

pub const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

/// The character strings of TXT data.
pub fn strings(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (len, rest) = data.split_first()?;
        let (string, rest) = rest.split_at_checked(usize::from(*len))?;
        data = rest;
        Some(string)
    })
}

/// TXT data for text of any length.
pub fn txt_data(text: &[u8]) -> Vec<u8> {
    let string = |part: &[u8]| [&[part.len() as u8], part].concat();
    if text.is_empty() { vec![0] } else { text.chunks(255).flat_map(string).collect() }
}
