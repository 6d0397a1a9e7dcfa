//! The single fields of record data, from text to wire format.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use data_encoding::BASE64;

use super::lexer::{Token, Words};
use crate::dns::layout::Field;
use crate::dns::text::{decimal, hex_number, unescape};
use crate::dns::time::parse_period;
use crate::dns::{NameRef, Rtype, Time, name, write_type_bitmap};

/// The number in a word such as `TYPE1` or `CLASS1` (RFC 3597 §5).
pub fn numbered(prefix: &str, text: &[u8]) -> Option<u16> {
    let (head, number) = text.split_at_checked(prefix.len())?;
    decimal(number).filter(|_| head.eq_ignore_ascii_case(prefix.as_bytes()))
}

pub fn parse_type(text: &[u8]) -> Option<Rtype> {
    match numbered("TYPE", text) {
        Some(number) => Some(Rtype::from_int(number)),
        None if text.eq_ignore_ascii_case(b"NSAP-PTR") => Some(Rtype::NSAPPTR),
        None => Rtype::from_mnemonic(text),
    }
}

pub fn from_str<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

pub fn string(token: Token<'_>) -> Result<Vec<u8>, String> {
    unescape(token.text).map_err(|cause| format!("{token}: {cause}"))
}

pub fn base64(text: &[u8]) -> Result<Vec<u8>, String> {
    BASE64.decode(text).ok().filter(|data| !data.is_empty()).ok_or_else(|| "the data is not base64".into())
}

pub fn field(
    kind: Field,
    words: &mut Words<'_, '_>,
    origin: NameRef<'_>,
    out: &mut Vec<u8>,
) -> Result<(), String> {
    match kind {
        Field::U8 => out.push(words.parse("a number up to 255", decimal)?),
        Field::U16 => out.extend(words.parse("a number up to 65535", decimal::<u16>)?.to_be_bytes()),
        Field::U32 => out.extend(words.parse("a 32-bit number", decimal::<u32>)?.to_be_bytes()),
        Field::Timestamp => out.extend(words.parse("a time as YYYYMMDDHHMMSS", timestamp)?.to_be_bytes()),
        Field::Period => out.extend(words.parse("a time such as 3600 or 1h", parse_period)?.to_be_bytes()),
        Field::Type => out.extend(words.parse("a record type", parse_type)?.to_int().to_be_bytes()),
        Field::Ipv4 => out.extend(words.parse("an IPv4 address", from_str::<Ipv4Addr>)?.octets()),
        Field::Ipv6 => out.extend(words.parse("an IPv6 address", from_str::<Ipv6Addr>)?.octets()),
        Field::Locator => {
            let groups =
                words.parse("four hex groups such as 2001:db8:0:1", |text| hex_groups(text, b':', 4, 4))?;
            out.extend(groups.into_iter().flat_map(u16::to_be_bytes));
        }
        Field::Eui(count) => {
            let what = format!("{count} hex pairs with dashes between them");
            out.extend(
                words.parse(&what, |text| hex_groups(text, b'-', count, 2))?.iter().map(|pair| *pair as u8),
            );
        }
        Field::Name | Field::ExactName => {
            let token = words.next("a name")?;
            name::parse_into(token.text, origin, out)
                .map_err(|cause| format!("{token} is not a name: {cause}"))?;
        }
        Field::Text => {
            let text = string(words.next("a string")?)?;
            let too_long =
                || format!("a string has {} octets; split it into parts of at most 255", text.len());
            out.push(u8::try_from(text.len()).map_err(|_| too_long())?);
            out.extend(text);
        }
        Field::Texts => {
            field(Field::Text, words, origin, out)?;
            while !words.0.is_empty() {
                field(Field::Text, words, origin, out)?;
            }
        }
        Field::Octets => out.extend(string(words.next("a string")?)?),
        Field::Base64 => out.extend(base64(&words.joined())?),
        Field::Bitmap => {
            let types = (0..words.0.len()).map(|_| words.parse("a record type", parse_type));
            let mut types = types.collect::<Result<Vec<_>, _>>()?;
            types.sort_unstable();
            write_type_bitmap(&types, out);
        }
    }
    Ok(())
}

/// RFC 4034 §3.2.
fn timestamp(text: &[u8]) -> Option<u32> {
    Time::from_compact(str::from_utf8(text).ok()?).map(|time| time.secs() as u32).or_else(|| decimal(text))
}

fn hex_groups(text: &[u8], separator: u8, count: usize, digits: usize) -> Option<Vec<u16>> {
    let group = |group: &[u8]| {
        Some(hex_number(&group.to_ascii_lowercase()).filter(|_| group.len() <= digits)? as u16)
    };
    text.split(|byte| *byte == separator)
        .map(group)
        .collect::<Option<Vec<_>>>()
        .filter(|all| all.len() == count)
}
