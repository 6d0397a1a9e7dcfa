//! What one row of a customer list asks for. Only checked values leave here, never a cell's text.

use ipnet::IpNet;

use super::columns::Columns;
use crate::dns::reverse::{classless_name, parse_interface, parse_prefix, zones_of};
use crate::dns::text::is_host_character;
use crate::dns::{Name, Rtype};
use crate::files::sheet::Sheet;
use crate::zone::validate;
use crate::zonefile::rdata;

const MAX_SERVERS: usize = 32;

/// A row can have a host and a delegation, or a pool, or nothing.
#[derive(Default)]
pub struct Row<'r> {
    /// The address has the length that was written after it.
    pub host: Option<(IpNet, Name)>,
    pub pool: Option<(IpNet, &'r str)>,
    pub delegation: Option<Delegation>,
}

pub struct Delegation {
    pub prefix: IpNet,
    pub servers: Vec<Name>,
    pub ds: Option<Vec<u8>>,
}

impl<'r> Row<'r> {
    pub fn read(sheet: &'r Sheet<'_>, columns: &Columns) -> Result<Self, String> {
        if sheet.has_swallowed_rows() {
            return Err("a quote is not closed at the end of its cell, and takes in the rows below".into());
        }
        if let Some(extra) = sheet.cells().skip(columns.width).find(|cell| !cell.is_empty()) {
            return Err(format!(
                "{extra:?} is beyond the last heading; put quotes around a cell that holds the separator"
            ));
        }
        let cell = |column: Option<usize>| column.map(|at| sheet.cell(at)).filter(|cell| !cell.is_empty());
        let address = cell(columns.address).map(address).transpose().map_err(about("address"))?;
        let prefix = cell(columns.prefix).map(|text| prefix(text).map_err(about("prefix")));
        let (name, servers, ds) = (cell(columns.name), cell(columns.servers), cell(columns.ds));
        let mut row = Self::default();
        if servers.or(ds).is_some() {
            let prefix = prefix
                .clone()
                .ok_or("a delegation needs a prefix; for one address, write it as a prefix")??;
            row.delegation = Some(delegation(prefix, servers, ds)?);
        }
        match (address, prefix, name) {
            // Beside an address, a prefix only says which network that is in.
            (Some(address), _, name) => {
                row.host =
                    name.map(host_name).transpose().map_err(about("name"))?.map(|name| (address, name));
            }
            (None, Some(_), Some(_)) if row.delegation.is_some() => {
                return Err("a prefix can have a name or name servers, not both; empty one of the two".into());
            }
            (None, Some(prefix), name) => {
                let prefix = prefix?;
                row.pool = name.map(template).transpose().map_err(about("name"))?.map(|name| (prefix, name));
            }
            (None, None, Some(name)) => return Err(format!("the name {name:?} has no address or prefix")),
            (None, None, None) => {}
        }
        Ok(row)
    }

    /// What is valid but unlikely to be meant: each kind of slip, and this one's cause.
    pub fn doubts(&self) -> Vec<(&'static str, String)> {
        let mut doubts = Vec::new();
        let servers = self.delegation.iter().flat_map(|delegation| &delegation.servers);
        let names = self.host.iter().map(|(_, name)| name).chain(servers);
        let lone_label =
            names.filter(|name| name.view().labels().count() == 1).map(|name| name.view().bare()).next();
        let fixed = self.pool.map(|(_, name)| name.trim_end_matches('.')).filter(|name| !name.contains('.'));
        if let Some(name) = lone_label.as_deref().or(fixed) {
            doubts.push((
                "names with no domain",
                format!("the name {name}. has no domain; a list takes each name as complete"),
            ));
        }
        if let Some((network, _)) =
            self.host.filter(|(net, _)| *net == net.trunc() && net.prefix_len() + 1 < net.max_prefix_len())
        {
            let cause = format!(
                "{network} is read as the one address {}; a whole network goes in the column `prefix`",
                network.addr()
            );
            doubts.push(("networks in the column of addresses", cause));
        }
        doubts
    }
}

fn about(column: &str) -> impl Fn(String) -> String {
    move |cause| format!("{column}: {cause}")
}

fn address(text: &str) -> Result<IpNet, String> {
    let advice = || format!("{text:?} is not an IPv4 or IPv6 address");
    parse_interface(text).ok_or_else(|| mangled(text).unwrap_or_else(advice))
}

fn prefix(text: &str) -> Result<IpNet, String> {
    let prefix = parse_prefix(text).map_err(|cause| mangled(text).unwrap_or(cause))?;
    // Some address managers keep a network's length in a column of its own.
    if text.contains('/') {
        Ok(prefix)
    } else {
        Err(format!("{text} has no length; for that one address, write {prefix}"))
    }
}

/// Says what became of an address, if a spreadsheet or an old habit changed it.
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
            "{text:?} is a number, not an address; if a spreadsheet changed it, format the column as text and export it again"
        )),
    }
}

/// `also` are the characters allowed besides those of a host name.
fn check_characters(text: &str, also: &str) -> Result<(), String> {
    let cause = match text.chars().find(|c| !is_host_character(*c) && !also.contains(*c)) {
        None => return Ok(()),
        Some('\n' | '\r') => "a line break".into(),
        Some(odd) if odd.is_whitespace() => "a blank".into(),
        Some('{' | '}') => "a placeholder, which is only for a prefix".into(),
        Some(odd) if !odd.is_ascii() => format!("{odd:?}; write an international name in its xn-- form"),
        Some(odd) => format!("{odd:?}, and a host name has only letters, digits, dashes and dots"),
    };
    Err(format!("{text:?} holds {cause}"))
}

fn host_name(text: &str) -> Result<Name, String> {
    check_characters(text, "")?;
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return Err(format!("{text:?} is not a host name"));
    }
    text.parse().map_err(|cause| format!("{text:?} is not a host name: {cause}"))
}

fn template(text: &str) -> Result<&str, String> {
    if text.contains('{') { check_characters(text, "{:}") } else { host_name(text).map(drop) }.map(|()| text)
}

fn delegation(prefix: IpNet, servers: Option<&str>, ds: Option<&str>) -> Result<Delegation, String> {
    let words =
        servers.unwrap_or_default().split(|c: char| c.is_whitespace() && !"\r\n".contains(c) || c == ',');
    let servers = words.filter(|word| !word.is_empty()).take(MAX_SERVERS + 1).map(host_name);
    let servers = servers.collect::<Result<Vec<_>, _>>().map_err(about("ns"))?;
    if servers.len() > MAX_SERVERS {
        return Err(format!("ns: a row can have at most {MAX_SERVERS} name servers"));
    }
    if ds.is_some()
        && classless_name(prefix).is_none()
        && let zones @ [first, _, ..] = &zones_of(prefix)[..]
    {
        return Err(format!(
            "ds: {prefix} is {} zones, and each has a DS of its own; give each a row, starting with {first}",
            zones.len()
        ));
    }
    Ok(Delegation { prefix, servers, ds: ds.map(ds_data).transpose().map_err(about("ds"))? })
}

fn ds_data(text: &str) -> Result<Vec<u8>, String> {
    let text = text.replace(['\u{a0}', '\t'], " ");
    let data = match text.chars().all(|c| c.is_ascii_alphanumeric() || " -".contains(c)) {
        true => rdata::from_text(Rtype::DS, &text).ok(),
        false => None,
    };
    let data =
        data.ok_or_else(|| format!("{text:?} is not a key tag, an algorithm, a digest type and a digest"))?;
    validate::data(Rtype::DS, &data).map(|()| data)
}
