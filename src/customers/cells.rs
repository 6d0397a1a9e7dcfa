//! The values in a customer list's cells.

use std::borrow::Cow;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::dns::reverse::{classless_name, classless_span, is_reverse, parse_interface, parse_prefix};
use crate::dns::span::number;
use crate::dns::text::{decimal, decimal_octet, is_host_character};
use crate::dns::{Name, Rtype, Span};
use crate::zone::validate;
use crate::zonefile::rdata;

/// The most addresses, and the most name servers, that one row can have.
pub const MAX_IN_CELL: usize = 32;

/// The words of a cell that holds several values.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty())
}

/// One address or several, each with the length that was written after it.
pub fn addresses(text: &str, found: &mut Vec<IpNet>) -> Result<(), String> {
    for word in words(text) {
        found.push(parse_interface(word).ok_or_else(|| no_address(text))?);
        if found.len() > MAX_IN_CELL {
            return Err(format!("a row can have at most {MAX_IN_CELL} addresses"));
        }
    }
    if found.is_empty() { Err(no_address(text)) } else { Ok(()) }
}

/// `mask` is the cell with the length or the netmask, which some address managers keep apart.
pub fn prefix(text: &str, mask: Option<&str>) -> Result<IpNet, String> {
    let by_netmask = |mask: &str| ipnet::ip_mask_to_prefix(mask.parse().ok()?).ok();
    let length =
        mask.and_then(|mask| decimal(mask.trim_start_matches('/').as_bytes()).or_else(|| by_netmask(mask)));
    let text = match length.filter(|_| !text.contains('/')) {
        Some(length) => Cow::from(format!("{text}/{length}")),
        None => text.into(),
    };
    let prefix = parse_prefix(&text).map_err(|cause| mangled(&text).unwrap_or(cause))?;
    if text.contains('/') {
        Ok(prefix)
    } else {
        Err(format!("{text} has no length; for that one address, write {prefix}"))
    }
}

/// A range from its two ends. A length after either is ignored.
pub fn range(start: &str, end: &str) -> Result<Span, String> {
    let address = |text| parse_interface(text).map(|end| end.addr()).ok_or_else(|| no_address(text));
    Span::parse_range(&format!("{}-{}", address(start)?, address(end)?))
}

fn no_address(text: &str) -> String {
    mangled(text).unwrap_or_else(|| format!("{text:?} is not an IPv4 or IPv6 address"))
}

/// An error message, if the text looks like an address that a spreadsheet turned into a number or
/// that has leading zeros.
fn mangled(text: &str) -> Option<String> {
    let address = text.split('/').next()?;
    let parts: Vec<_> = address.split('.').collect();
    let is_number = address.starts_with(|c: char| c.is_ascii_digit())
        && address.chars().all(|c| c.is_ascii_digit() || ".,eE+' \u{a0}".contains(c));
    match parts[..] {
        _ if !is_number => None,
        [_, _, _, _] if parts.iter().all(|part| part.parse::<u8>().is_ok()) => {
            let plain: Vec<_> =
                parts.iter().filter_map(|part| Some(part.parse::<u8>().ok()?.to_string())).collect();
            let plain = plain.join(".");
            (plain != address)
                .then(|| format!("{text} has leading zeros, which some read as octal; did you mean {plain}?"))
        }
        [_, _, _, _, ..] => None,
        _ => Some(format!(
            "{text:?} is a number, not an address; if a spreadsheet changed it, \
             format the column as text and save the CSV file again"
        )),
    }
}

/// `also` are the characters allowed besides those of a host name.
fn check_characters(text: &str, also: &str) -> Result<(), String> {
    let cause = match text.chars().find(|c| !is_host_character(*c) && !also.contains(*c)) {
        None => return Ok(()),
        Some('\n' | '\r') => "a line break".into(),
        Some(odd) if odd.is_whitespace() => "a space".into(),
        Some('{' | '}') => "a placeholder, which is only for a prefix".into(),
        Some(odd) if !odd.is_ascii() => format!("{odd:?}; write an international name in its xn-- form"),
        Some(odd) => format!("{odd:?}, and a host name has only letters, digits, dashes and dots"),
    };
    Err(format!("{text:?} holds {cause}"))
}

/// Appends `domain` to a name of one label. Kea writes such a name with a final dot, so that dot is ignored.
pub fn completed<'t>(text: &'t str, domain: Option<&Name>) -> Cow<'t, str> {
    let label = text.strip_suffix('.').unwrap_or(text);
    match domain.filter(|_| !label.contains('.')) {
        Some(domain) => format!("{label}.{}", domain.view().bare()).into(),
        None => text.into(),
    }
}

pub fn host_name(text: &str) -> Result<Name, String> {
    check_characters(text, "")?;
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return Err(format!("{text:?} is not a host name"));
    }
    text.parse().map_err(|cause| format!("{text:?} is not a host name: {cause}"))
}

pub fn check_template(text: &str) -> Result<(), String> {
    if text.contains('{') { check_characters(text, "{:}") } else { host_name(text).map(drop) }
}

pub fn servers(text: &str, domain: Option<&Name>) -> Result<Vec<Name>, String> {
    let servers = words(text).take(MAX_IN_CELL + 1).map(|word| host_name(&completed(word, domain)));
    match servers.collect::<Result<Vec<_>, _>>()? {
        servers if servers.len() > MAX_IN_CELL => {
            Err(format!("a row can have at most {MAX_IN_CELL} name servers"))
        }
        servers => Ok(servers),
    }
}

/// The customer's own name for the RFC 2317 zone of `prefix`, given in full or as just its first label. `None` if the
/// prefix has no such zone.
pub fn classless(text: &str, prefix: IpNet) -> Result<Option<Name>, String> {
    // Some lists use this heading for a yes/no flag that only says whether the delegation is classless.
    let is_flag =
        ["yes", "no", "y", "n", "true", "false", "x"].iter().any(|flag| flag.eq_ignore_ascii_case(text));
    let Some(usual) = classless_name(prefix).filter(|_| !is_flag) else { return Ok(None) };
    check_characters(text, "/")?;
    let network = usual.view().parent().map(|parent| parent.to_name());
    let zone: Name = completed(text, network.as_ref())
        .parse()
        .map_err(|cause| format!("{text:?} is not a domain name: {cause}"))?;
    let (label, parent) = zone.view().split().ok_or("the root cannot be a customer's zone")?;
    // The cut must not hide the names of other addresses.
    let last_octet = |address: IpAddr| number(address) as u8;
    let octets = last_octet(prefix.network())..=last_octet(prefix.broadcast());
    let is_own = usual.view().parent() == Some(parent)
        && decimal_octet(label).is_none_or(|octet| octets.contains(&octet))
        && classless_span(zone.view()).is_none_or(|span| Span::from(prefix).contains(span));
    if !is_own && (is_reverse(zone.view()) || parent.parent().is_none()) {
        return Err(format!("{zone} is not a name for {prefix} alone; the usual one is {usual}"));
    }
    if zone.view().room() < 3 {
        return Err(format!("{zone} leaves no room for an address below it"));
    }
    Ok(Some(zone))
}

pub fn ds_data(text: &str) -> Result<Vec<u8>, String> {
    let text = text.replace(['\u{a0}', '\t'], " ");
    let data = match text.chars().all(|c| c.is_ascii_alphanumeric() || " -".contains(c)) {
        true => rdata::from_text(Rtype::DS, &text).ok(),
        false => None,
    };
    let data =
        data.ok_or_else(|| format!("{text:?} is not a key tag, an algorithm, a digest type and a digest"))?;
    validate::data(Rtype::DS, &data).map(|()| data)
}
