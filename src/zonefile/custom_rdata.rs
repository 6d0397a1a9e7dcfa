//! Types with a syntax of their own that `domain` does not read.

use std::net::IpAddr;

use data_encoding::HEXLOWER_PERMISSIVE;
use domain::base::iana::SecurityAlgorithm;

use super::fields::{base64, field, from_str};
use super::lexer::Words;
use crate::dns::NameRef;
use crate::dns::layout::Field;
use crate::dns::text::decimal;

/// A DNSSEC algorithm by number or by name.
pub fn algorithm(text: &[u8]) -> Option<u8> {
    decimal(text).or_else(|| SecurityAlgorithm::from_mnemonic(text).map(SecurityAlgorithm::to_int))
}

/// A DS record's digest type by number or by name.
pub fn digest_type(text: &[u8]) -> Option<u8> {
    named(&[("SHA-1", 1), ("SHA1", 1), ("SHA-256", 2), ("SHA256", 2), ("SHA-384", 4), ("SHA384", 4)], text)
}

pub fn named<T: Copy + TryFrom<u64>>(names: &[(&str, T)], text: &[u8]) -> Option<T> {
    decimal(text)
        .or_else(|| Some(names.iter().find(|(name, _)| text.eq_ignore_ascii_case(name.as_bytes()))?.1))
}

/// RFC 4398 §2.2.
pub fn cert(words: &mut Words<'_, '_>, out: &mut Vec<u8>) -> Result<(), String> {
    const KINDS: [(&str, u16); 10] = [
        ("PKIX", 1),
        ("SPKI", 2),
        ("PGP", 3),
        ("IPKIX", 4),
        ("ISPKI", 5),
        ("IPGP", 6),
        ("ACPKIX", 7),
        ("IACPKIX", 8),
        ("URI", 253),
        ("OID", 254),
    ];
    out.extend(words.parse("a certificate type", |text| named(&KINDS, text))?.to_be_bytes());
    field(Field::U16, words, NameRef::ROOT, out)?;
    out.push(words.parse("an algorithm", algorithm)?);
    field(Field::Base64, words, NameRef::ROOT, out)
}

/// RFC 9859 §2.
pub fn dsync(words: &mut Words<'_, '_>, origin: NameRef<'_>, out: &mut Vec<u8>) -> Result<(), String> {
    field(Field::Type, words, origin, out)?;
    out.push(words.parse("a scheme", |text| named(&[("NOTIFY", 1)], text))?);
    field(Field::U16, words, origin, out)?;
    field(Field::ExactName, words, origin, out)
}

/// RFC 1706 §7.
pub fn nsap(words: &mut Words<'_, '_>, out: &mut Vec<u8>) -> Result<(), String> {
    out.extend(words.parse("an address such as 0x47.0005.80", |text| {
        let [b'0', b'x' | b'X', digits @ ..] = text else { return None };
        let digits: Vec<_> = digits.iter().copied().filter(|byte| *byte != b'.').collect();
        HEXLOWER_PERMISSIVE.decode(&digits).ok().filter(|octets| !octets.is_empty())
    })?);
    Ok(())
}

/// RFC 8777 §4.3.1.
pub fn amtrelay(words: &mut Words<'_, '_>, origin: NameRef<'_>, out: &mut Vec<u8>) -> Result<(), String> {
    field(Field::U8, words, origin, out)?;
    let is_optional = words.parse("0 or 1", |text| decimal::<u8>(text).filter(|bit| *bit <= 1))?;
    let kind =
        words.parse("a relay type from 0 to 3", |text| decimal::<u8>(text).filter(|kind| *kind <= 3))?;
    out.push(is_optional << 7 | kind);
    match kind {
        0 if words.0.is_empty() => Ok(()),
        0 => words.parse("the `.` that stands for no relay", |text| (text == b".").then_some(())),
        1 => field(Field::Ipv4, words, origin, out),
        2 => field(Field::Ipv6, words, origin, out),
        _ => field(Field::ExactName, words, origin, out),
    }
}

/// RFC 8005 §6.
pub fn hip(words: &mut Words<'_, '_>, origin: NameRef<'_>, out: &mut Vec<u8>) -> Result<(), String> {
    let algorithm = words.parse("an algorithm", decimal)?;
    let tag = words
        .parse("a tag in hex", |text| HEXLOWER_PERMISSIVE.decode(text).ok().filter(|t| t.len() < 256))?;
    let key = base64(words.next("a public key")?.text)?;
    out.extend([tag.len() as u8, algorithm]);
    out.extend(u16::try_from(key.len()).map_err(|_| "the key is too long")?.to_be_bytes());
    out.extend([tag, key].concat());
    (0..words.0.len()).try_for_each(|_| field(Field::ExactName, words, origin, out))
}

/// RFC 3123 §5.
pub fn apl(words: &mut Words<'_, '_>, out: &mut Vec<u8>) -> Result<(), String> {
    let item = |text: &[u8]| {
        let (negated, text) = text.strip_prefix(b"!").map_or((0, text), |text| (0x80, text));
        let (family, prefix) = text.split_at_checked(2)?;
        let prefix: ipnet::IpNet = from_str(prefix)?;
        let (family, mut octets) = match (family, prefix.addr()) {
            (b"1:", IpAddr::V4(v4)) => (1, v4.octets().to_vec()),
            (b"2:", IpAddr::V6(v6)) => (2, v6.octets().to_vec()),
            _ => return None,
        };
        octets.truncate(octets.iter().rposition(|octet| *octet != 0).map_or(0, |last| last + 1));
        Some([vec![0, family, prefix.prefix_len(), negated | octets.len() as u8], octets].concat())
    };
    while !words.0.is_empty() {
        out.extend(words.parse("an item such as 1:192.0.2.0/24", item)?);
    }
    Ok(())
}

/// RFC 1876 §3.
pub fn loc(words: &mut Words<'_, '_>, out: &mut Vec<u8>) -> Result<(), String> {
    let latitude = angle(words, 90, ["N", "S"])?;
    let longitude = angle(words, 180, ["E", "W"])?;
    let centimetres = |text: &[u8]| fixed_point(text.strip_suffix(b"m").unwrap_or(text), 2);
    // Counted from 100 km below the reference spheroid.
    let altitude: u32 = words.parse("an altitude in metres", |text| {
        let height =
            text.strip_prefix(b"-").map_or_else(|| centimetres(text), |below| Some(-centimetres(below)?))?;
        (height + 10_000_000).try_into().ok()
    })?;
    let mut sizes = [100, 1_000_000, 1000];
    for size in sizes.iter_mut().take(words.0.len()) {
        *size = words
            .parse("a size in metres", |text| centimetres(text).filter(|size| *size <= 9_000_000_000))?;
    }
    out.push(0);
    out.extend(sizes.map(|size| {
        let exponent = size.max(1).ilog10();
        ((size / 10i64.pow(exponent)) as u8) << 4 | exponent as u8
    }));
    out.extend([latitude, longitude, altitude].into_iter().flat_map(u32::to_be_bytes));
    Ok(())
}

/// Reads degrees, optional minutes and seconds, and a hemisphere. The result is 2^31 plus the
/// signed angle in thousandths of an arcsecond.
fn angle(words: &mut Words<'_, '_>, most: i64, sides: [&str; 2]) -> Result<u32, String> {
    let mut total = 0;
    for (what, decimals, limit, scale) in
        [("degrees", 0, most, 3_600_000), ("minutes", 0, 59, 60_000), ("seconds", 3, 59_999, 1)]
    {
        if decimals == 0 && limit == most
            || !words.0.first().is_some_and(|word| sides.iter().any(|side| word.is(side)))
        {
            let part = |text: &[u8]| fixed_point(text, decimals).filter(|part| *part <= limit);
            total += scale * words.parse(&format!("a number of {what}"), part)?;
        }
    }
    let sign = words.parse(&sides.join(" or "), |text| {
        sides
            .iter()
            .zip([1, -1])
            .find_map(|(side, sign)| text.eq_ignore_ascii_case(side.as_bytes()).then_some(sign))
    })?;
    if total > most * 3_600_000 {
        Err(format!("more than {most} degrees"))
    } else {
        Ok(((1 << 31) + sign * total) as u32)
    }
}

/// A number with at most `decimals` places, times ten to that power.
fn fixed_point(text: &[u8], decimals: usize) -> Option<i64> {
    let text = str::from_utf8(text).ok()?;
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fits = whole.len() <= 10 && fraction.len() <= decimals && whole.len() + fraction.len() > 0;
    decimal(format!("{whole}{fraction:0<decimals$}").as_bytes()).filter(|_| fits)
}
