//! Records as zone-file text.

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::{BASE64, HEXLOWER, HEXUPPER};
use domain::base::zonefile_fmt::{DisplayKind, ZonefileFmt};

use super::{fields, rdata};
use crate::dns::decode;
use crate::dns::layout::{self, Field};
use crate::dns::text::{quoted, strings};
use crate::dns::{NameRef, Rtype, Time, name, read_type_bitmap, u16_at, u32_at};

/// One line of a zone file.
pub fn record(owner: NameRef<'_>, ttl: u32, rtype: Rtype, data: &[u8]) -> String {
    format!("{owner} {ttl} IN {} {}", type_name(rtype), self::data(rtype, data))
}

/// A type's mnemonic, if the zone file reader accepts it; otherwise `TYPE` and its number.
pub fn type_name(rtype: Rtype) -> String {
    let name = rtype.to_string();
    if fields::parse_type(name.as_bytes()) == Some(rtype) { name } else { format!("TYPE{}", rtype.to_int()) }
}

/// Record data in its type's own syntax if that parses back to the same octets; otherwise in the form of RFC 3597.
pub fn data(rtype: Rtype, data: &[u8]) -> String {
    let text = match layout::fields(rtype) {
        Some(_) if !layout::fits(rtype, data) => None,
        Some(_) => {
            let fields: Option<Vec<_>> =
                layout::split(rtype, data).map(|(kind, value)| field(kind, value)).collect();
            fields.map(|fields| fields.join(" ").trim_end().to_owned())
        }
        None => print_with_domain_crate(rtype, data),
    };
    let reads_back = |text: &String| {
        matches!(rtype, Rtype::RRSIG | Rtype::NSEC)
            || rdata::from_text(rtype, text).is_ok_and(|read| read == data)
    };
    let generic = || format!("\\# {} {}", data.len(), HEXUPPER.encode(data)).trim_end().to_owned();
    text.filter(|text| text.is_ascii() && !text.contains(char::is_control))
        .filter(reads_back)
        .unwrap_or_else(generic)
}

fn print_with_domain_crate(rtype: Rtype, data: &[u8]) -> Option<String> {
    // Only the types that the zone file reader can parse back are printed by the `domain` crate.
    let like = decode::scanned_as(rtype).or(matches!(rtype, Rtype::SVCB | Rtype::HTTPS).then_some(rtype))?;
    let (decoded, mut text) = (decode::decode(like, data)?, String::new());
    std::fmt::write(&mut text, format_args!("{}", decoded.display_zonefile(DisplayKind::Simple))).ok()?;
    Some(text.trim_end().to_owned())
}

fn field(kind: Field, value: &[u8]) -> Option<String> {
    let hex_groups =
        |size, glue| value.chunks(size).map(|group| HEXLOWER.encode(group)).collect::<Vec<_>>().join(glue);
    Some(match kind {
        Field::U8 => value.first()?.to_string(),
        Field::U16 => u16_at(value, 0)?.to_string(),
        Field::U32 | Field::Period => u32_at(value, 0)?.to_string(),
        Field::Timestamp => Time::from_secs(u32_at(value, 0)?.into()).compact(),
        Field::Type => type_name(Rtype::from_int(u16_at(value, 0)?)),
        Field::Ipv4 => Ipv4Addr::from(*value.first_chunk::<4>()?).to_string(),
        Field::Ipv6 => Ipv6Addr::from(*value.first_chunk::<16>()?).to_string(),
        Field::Locator => hex_groups(2, ":"),
        Field::Eui(_) => hex_groups(1, "-"),
        Field::Name | Field::ExactName => {
            let mut text = String::new();
            name::write_wire(value, &mut text).ok()?;
            text
        }
        Field::Text | Field::Texts => strings(value).map(quoted).collect::<Vec<_>>().join(" "),
        Field::Octets => quoted(value),
        Field::Base64 => BASE64.encode(value),
        Field::Bitmap => read_type_bitmap(value)?.into_iter().map(type_name).collect::<Vec<_>>().join(" "),
    })
}
