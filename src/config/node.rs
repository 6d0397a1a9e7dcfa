//! The `[[node]]` tables.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use super::server::{parse_endpoint, parse_metrics, read_listen};
use super::table::{Parsed, Table, text};
use crate::files::{Place, Problems};

const MAX_NODES: usize = 1000;

/// Where a node's `site.tar` goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    /// A folder on another host, as rsync names one.
    Remote(String),
    Local(PathBuf),
}

impl Destination {
    fn parse(text: &str, folder: &Path) -> Parsed<Self> {
        if text.is_empty() || text.starts_with(['-', ':']) || text.contains(char::is_control) {
            return Err(format!(
                "{text:?} is not a folder, or an rsync target such as ns1.example.net:/etc/nibbled"
            ));
        }
        if text.ends_with("/site.tar") || text.ends_with(":site.tar") {
            return Err("name the folder, without site.tar".into());
        }
        // This is rsync's rule: a colon before the first slash follows a host.
        let is_remote = text.split('/').next().is_some_and(|start| start.contains(':'));
        Ok(if is_remote { Self::Remote(text.into()) } else { Self::Local(folder.join(text)) })
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Remote(target) => Place::file(target).fmt(f),
            Self::Local(folder) => Place::file(folder).fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeConfig {
    /// In lower case.
    pub name: String,
    pub place: Place,
    /// An address at which only this node answers.
    pub address: SocketAddr,
    pub push_to: Destination,
    /// `listen` and `metrics` override the keys of the same names in `[server]`.
    pub listen: Option<Vec<SocketAddr>>,
    pub metrics: Option<SocketAddr>,
}

impl NodeConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let (name, folder) = (table.required("name", text(parse_name)), table.folder());
        let address = table.required("address", text(parse_address));
        let push_to = table.required("push_to", text(|text| Destination::parse(text, folder)));
        let (listen, metrics) = (read_listen(table), table.optional("metrics", text(parse_metrics)));
        let (name, (ip, port)) = (name?, address?.value);
        let listened = listen.iter().flatten().filter(|own| own.ip() == ip || own.ip().is_unspecified());
        let port = port.or(listened.map(SocketAddr::port).min_by_key(|port| *port != 53)).unwrap_or(53);
        let (address, push_to) = (SocketAddr::new(ip, port), push_to?.value);
        Some(Self { name: name.value, place: name.place, address, push_to, listen, metrics })
    }

    pub(super) fn check_all(nodes: &[Self], problems: &mut Problems) {
        if let Some(extra) = nodes.get(MAX_NODES) {
            return problems.push(extra.place.error(format_args!("there can be at most {MAX_NODES} nodes")));
        }
        for (index, node) in nodes.iter().enumerate() {
            let shared = |other: &Self| {
                let keys = [
                    ("name", other.name == node.name),
                    ("address", other.address == node.address),
                    ("push_to", other.push_to == node.push_to),
                ];
                let (key, _) = keys.into_iter().find(|(_, is_same)| *is_same)?;
                Some(format!("the node at {} has the same `{key}`; each needs its own", other.place))
            };
            problems.extend(nodes[..index].iter().find_map(shared).map(|cause| node.place.error(cause)));
        }
    }
}

/// The name is restricted because it is used unescaped in file names and status lines.
pub fn parse_name(text: &str) -> Parsed<String> {
    let is_label = |label: &str| {
        label.starts_with(|c: char| c.is_ascii_alphanumeric())
            && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    match text.len() <= 63 && text.split('.').all(is_label) {
        true => Ok(text.to_ascii_lowercase()),
        false => {
            Err(format!("{text:?} is not a name such as ns1, of up to 63 letters, digits, dashes and dots"))
        }
    }
}

/// An address, and its port if one is written.
pub fn parse_address(text: &str) -> Parsed<(IpAddr, Option<u16>)> {
    let endpoint = parse_endpoint(text)?;
    if endpoint.ip().is_unspecified() || endpoint.ip().is_multicast() || endpoint.port() == 0 {
        return Err(format!("{text} is not the address of one host"));
    }
    Ok((endpoint.ip(), text.parse::<IpAddr>().is_err().then_some(endpoint.port())))
}
