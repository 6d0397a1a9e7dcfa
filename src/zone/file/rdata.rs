//! Record data from text to wire format.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use data_encoding::{BASE64, HEXLOWER_PERMISSIVE};
use domain::base::rdata::ComposeRecordData;
use domain::base::scan::IterScanner;
use domain::rdata::ZoneRecordData;

use super::lexer::{self, Token, Words};
use super::{rare, svcb, wks};
use crate::dns::layout::{self, Field};
use crate::dns::text::{decimal, hex_number, unescape, write_escaped};
use crate::dns::time::parse_period;
use crate::dns::{NameRef, Rtype, name, write_type_bitmap};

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

/// Reads the data of one record from text in which names are absolute.
pub fn from_text(rtype: Rtype, text: &str) -> Result<Vec<u8>, String> {
    let mut out = Vec::new();
    parse(rtype, &lexer::tokens(text.as_bytes())?, NameRef::ROOT, &mut out).map(|()| out)
}

/// Fills `out`, which must be empty.
pub fn parse(
    rtype: Rtype,
    tokens: &[Token<'_>],
    origin: NameRef<'_>,
    out: &mut Vec<u8>,
) -> Result<(), String> {
    let mut words = Words(tokens);
    if tokens.first().is_some_and(|first| first.is("\\#")) {
        return generic(&mut Words(&tokens[1..]), out);
    }
    match (rtype, layout::fields(rtype), scanned_as(rtype)) {
        (Rtype::CERT, ..) => rare::cert(&mut words, out)?,
        (Rtype::DSYNC, ..) => rare::dsync(&mut words, origin, out)?,
        (Rtype::LOC, ..) => rare::loc(&mut words, out)?,
        (Rtype::APL, ..) => rare::apl(&mut words, out)?,
        (Rtype::HIP, ..) => rare::hip(&mut words, origin, out)?,
        (Rtype::WKS, ..) => wks::parse(&mut words, out)?,
        (Rtype::NSAP, ..) => rare::nsap(&mut words, out)?,
        (Rtype::AMTRELAY, ..) => rare::amtrelay(&mut words, origin, out)?,
        // These have no layout, so that any data of theirs can be given in the generic form.
        (Rtype::NSAPPTR, ..) => field(Field::Name, &mut words, origin, out)?,
        (Rtype::HHIT | Rtype::BRID, ..) => field(Field::Base64, &mut words, origin, out)?,
        (Rtype::SVCB | Rtype::HTTPS, ..) => svcb::parse(&mut words, origin, out)?,
        (_, Some(fields), _) => fields.iter().try_for_each(|kind| field(*kind, &mut words, origin, out))?,
        (_, _, Some(like)) => scan(like, words.rest(), origin, out)?,
        _ => {
            return Err(format!(
                "write this record in the form of RFC 3597, `TYPE{} \\# LENGTH HEX`, which BIND's \
                 `named-rrchecker -u` prints for a line `IN {rtype} DATA`",
                rtype.to_int()
            ));
        }
    }
    words.finish()
}

/// The type whose scanner in `domain` reads this one.
pub fn scanned_as(rtype: Rtype) -> Option<Rtype> {
    match rtype {
        Rtype::CAA | Rtype::HINFO | Rtype::IPSECKEY | Rtype::OPENPGPKEY | Rtype::SSHFP | Rtype::ZONEMD => {
            Some(rtype)
        }
        Rtype::DS | Rtype::CDS | Rtype::DLV | Rtype::TA => Some(Rtype::DS),
        Rtype::DNSKEY | Rtype::CDNSKEY | Rtype::KEY => Some(Rtype::DNSKEY),
        Rtype::TLSA | Rtype::SMIMEA => Some(Rtype::TLSA),
        _ => None,
    }
}

fn scan(rtype: Rtype, tokens: &[Token<'_>], origin: NameRef<'_>, out: &mut Vec<u8>) -> Result<(), String> {
    let mut words = Vec::with_capacity(tokens.len());
    for (index, token) in tokens.iter().enumerate() {
        let mut word = String::new();
        // The scanner knows no origin, no algorithm names, and no octets outside ASCII.
        let number = match (rtype, index) {
            (Rtype::DS, 1) | (Rtype::DNSKEY, 2) => rare::algorithm(token.text),
            (Rtype::DS, 2) => rare::digest_type(token.text),
            _ => None,
        };
        let _ = match (rtype, index, number) {
            (Rtype::IPSECKEY, 3, _) if tokens[1].is("3") => {
                let mut wire = Vec::new();
                field(Field::ExactName, &mut Words(&tokens[3..]), origin, &mut wire)?;
                name::write_wire(&wire, &mut word)
            }
            (.., Some(number)) => write_escaped(number.to_string().as_bytes(), b"", &mut word),
            _ => write_escaped(&string(*token)?, b"", &mut word),
        };
        words.push(word);
    }
    let mut scanner = IterScanner::<_, Vec<u8>>::new(words);
    let data = ZoneRecordData::scan(rtype, &mut scanner).map_err(|cause| cause.to_string())?;
    if !scanner.is_exhausted() {
        return Err("there are too many words".into());
    }
    data.compose_rdata(out).map_err(|cause| cause.to_string())
}

/// RFC 3597 §5.
fn generic(words: &mut Words<'_, '_>, out: &mut Vec<u8>) -> Result<(), String> {
    let length: u16 = words.parse("a length", decimal)?;
    *out = HEXLOWER_PERMISSIVE.decode(&words.joined()).map_err(|_| "the data is not pairs of hex digits")?;
    if out.len() != usize::from(length) {
        return Err(format!("the length is given as {length}, but {} octets follow", out.len()));
    }
    Ok(())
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
        Field::U32 | Field::Timestamp => {
            out.extend(words.parse("a 32-bit number", decimal::<u32>)?.to_be_bytes())
        }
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

fn hex_groups(text: &[u8], separator: u8, count: usize, digits: usize) -> Option<Vec<u16>> {
    let group = |group: &[u8]| {
        Some(hex_number(&group.to_ascii_lowercase()).filter(|_| group.len() <= digits)? as u16)
    };
    text.split(|byte| *byte == separator)
        .map(group)
        .collect::<Option<Vec<_>>>()
        .filter(|all| all.len() == count)
}
