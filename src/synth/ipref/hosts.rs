//! Hosts files whose `#=` comments map addresses to IPREF.

use std::net::IpAddr;

use super::{Address, Gateway, Reference, split};
use crate::dns::Name;
use crate::dns::reverse::parse_domain;
use crate::files::{Place, Problem, Problems};

#[derive(Debug, PartialEq, Eq)]
pub enum Mapping {
    /// Not reachable from outside.
    Local,
    /// Reachable from outside. The reference is as typed; no gateway means the network's only one.
    Public { gateway: Option<Gateway>, reference: String },
    /// A host elsewhere.
    External(Address),
}

#[derive(Debug)]
pub struct Host {
    pub place: Place,
    pub ip: IpAddr,
    pub names: Vec<Name>,
    pub mapping: Mapping,
}

impl Host {
    /// The host's IPREF address, if it has one.
    pub fn address(&self, only_gateway: Option<&Gateway>) -> Result<Option<Address>, Problem> {
        match &self.mapping {
            Mapping::Local => Ok(None),
            Mapping::External(address) => Ok(Some(address.clone())),
            Mapping::Public { gateway, reference } => {
                let missing =
                    || self.place.error("the line names no gateway; give the network's with --gateway");
                let gateway = gateway.as_ref().or(only_gateway).ok_or_else(missing)?;
                Address::with_gateway(gateway.clone(), reference)
                    .map(Some)
                    .map_err(|cause| self.place.error(cause))
            }
        }
    }
}

pub fn parse(file: &Place, text: &str, problems: &mut Problems) -> Vec<Host> {
    let host = |(number, line)| {
        let place = file.at(number);
        problems.keep(parse_line(line, &place).map_err(|cause| place.error(cause))).flatten()
    };
    (1..).zip(text.lines()).filter_map(host).collect()
}

fn parse_line(line: &str, place: &Place) -> Result<Option<Host>, String> {
    let (entry, comment) = line.split_once('#').unwrap_or((line, ""));
    let mapping =
        comment.strip_prefix('=').map(|mapping| mapping.split('#').next().unwrap_or_default().trim());
    let mut words = entry.split_whitespace();
    let Some(first) = words.next() else {
        // A line of equals signs is just a comment, but a valid mapping here has lost its address.
        let is_stray =
            mapping.is_some_and(|text| parse_mapping(text).is_ok_and(|mapping| mapping != Mapping::Local));
        return if is_stray { Err("the mapping has no address before it".into()) } else { Ok(None) };
    };
    let without_scope = first.split_once('%').map_or(first, |(address, _)| address);
    let ip: IpAddr = without_scope.parse().map_err(|_| format!("{first:?} is not an IP address"))?;
    let mapping = parse_mapping(mapping.unwrap_or_default())?;
    // Unmapped entries may have names that are not valid in the DNS. Those names are harmless, so they are skipped.
    let host_name = |word| match parse_domain(word)? {
        root if root == Name::ROOT => Err(format!("{word:?} is not a host name")),
        name => Ok(name),
    };
    let names = words.map(host_name).filter(|name| name.is_ok() || mapping != Mapping::Local);
    let names = names.collect::<Result<_, _>>()?;
    if ip.is_ipv6() && mapping != Mapping::Local {
        return Err("only an IPv4 address can be mapped".into());
    }
    Ok(Some(Host { place: place.clone(), ip, names, mapping }))
}

fn parse_mapping(text: &str) -> Result<Mapping, String> {
    let (word, rest) = text.split_at(text.find([' ', '\t', '+']).unwrap_or(text.len()));
    let is = |keyword: &str| word.len() >= 3 && keyword.starts_with(&word.to_ascii_lowercase());
    if text.is_empty() || is("local") && rest.is_empty() {
        Ok(Mapping::Local)
    } else if is("public") {
        let public = split(rest).and_then(|(gateway, reference)| {
            reference.parse::<Reference>()?;
            let gateway = Some(gateway).filter(|text| !text.is_empty()).map(str::parse).transpose()?;
            Ok(Mapping::Public { gateway, reference: reference.into() })
        });
        public.map_err(|cause| cause.to_string())
    } else if is("external") {
        rest.parse().map(Mapping::External).map_err(|cause| cause.to_string())
    } else {
        Err(format!("{text:?} is not `local`, `public [GATEWAY] + REF` or `external GATEWAY + REF`"))
    }
}
