//! What the entries of a hosts file give: one host's addresses, or lines for a zone file.

use std::net::IpAddr;

use super::Gateway;
use super::hosts::{Host, Mapping};
use crate::dns::Name;
use crate::files::{Problem, Problems};

/// The IPREF addresses, as text, of the entries that have `name` or `ip`. If there are none, their IP addresses.
pub fn addresses(
    mut hosts: Vec<Host>,
    name: &Name,
    ip: Option<IpAddr>,
    gateway: Option<&Gateway>,
) -> Result<Vec<String>, Problem> {
    hosts.retain(|host| host.names.contains(name) || ip == Some(host.ip));
    let mut found = Vec::new();
    for host in &hosts {
        found.extend(host.address(gateway)?.map(|address| address.to_string()));
    }
    if found.is_empty() {
        found.extend(hosts.iter().map(|host| host.ip.to_string()));
    }
    Ok(found)
}

/// An `AA` line for each name of each public entry. `gateway` is used for the entries that name none.
pub fn zone_lines(hosts: &[Host], gateway: Option<&Gateway>, problems: &mut Problems) -> Vec<String> {
    let mut lines = Vec::new();
    for host in hosts.iter().filter(|host| matches!(host.mapping, Mapping::Public { .. })) {
        if host.names.is_empty() {
            problems
                .push(host.place.warning(format_args!("{} has no host name, so it is left out", host.ip)));
        } else if let Some(address) = problems.keep(host.address(gateway)).flatten() {
            // A single label is written relative to the zone's origin. A longer name is written as absolute.
            let owners = host.names.iter().map(|name| match name.view().labels().count() {
                1 => name.view().bare(),
                _ => name.to_string(),
            });
            lines.extend(owners.map(|owner| format!("{owner} IN AA {address}")));
        }
    }
    lines
}
