//! Finds the nodes of a zone: the name servers in its own NS records, those in its parent's, and the `[[node]]`
//! tables.

use std::net::IpAddr;

use super::delegation::{Delegation, Server};
use super::probe::{MAX_SERVERS, Probe};
use crate::config::node::NodeConfig;
use crate::dns::Name;
use crate::files::parallel::parallel_map;
use crate::site::Zone;

pub struct Host {
    pub name: Name,
    /// From the resolver, and from the parent's glue.
    pub addresses: Vec<IpAddr>,
    /// Why the host may have more addresses than these.
    pub lookup_fault: Option<String>,
}

impl Host {
    /// What to say if some of the host's addresses are not known, or it has none.
    pub fn gap(&self) -> Option<String> {
        let name = self.name;
        match (&self.lookup_fault, &self.addresses[..]) {
            (Some(fault), _) => Some(format!(
                "the addresses of the name server {name} cannot be looked up ({fault}); fix the zone that holds that name"
            )),
            (None, []) => Some(format!("the name server {name} has no address; give it an A or AAAA record")),
            (None, _) => None,
        }
    }
}

/// Each address of each host, and then each `[[node]]` that is not among them.
pub fn servers(hosts: &[Host], tables: &[NodeConfig]) -> Vec<Server> {
    let of_host = |host: &Host| {
        host.addresses.iter().map(|address| Server::new(host.name, *address)).collect::<Vec<_>>()
    };
    let mut servers: Vec<_> = hosts.iter().flat_map(of_host).collect();
    for node in tables {
        if servers.iter().all(|server| server.endpoint() != node.address) {
            let (name, address) = (node.name.parse().unwrap_or(Name::ROOT), node.address);
            servers.push(Server {
                name,
                address: address.ip(),
                port: address.port(),
                is_only_in_node_table: true,
            });
        }
    }
    servers
}

pub fn find(probe: &Probe, zone: &Zone, delegation: Option<&Delegation>) -> Vec<Host> {
    let referrals =
        || delegation.into_iter().flat_map(|found| &found.referrals).map(|(_, referral)| referral);
    let mut names = Vec::new();
    for name in
        zone.store.name_servers().chain(referrals().flat_map(|referral| referral.names.iter().copied()))
    {
        if !names.contains(&name) && names.len() < MAX_SERVERS {
            names.push(name);
        }
    }
    parallel_map(&names, MAX_SERVERS, |name| {
        let (mut addresses, lookup_fault) = probe.addresses(name);
        for glue in referrals().flat_map(|referral| referral.glue.iter().flatten()) {
            if glue.name == *name && !addresses.contains(&glue.address) {
                addresses.push(glue.address);
            }
        }
        Host { name: *name, addresses, lookup_fault }
    })
}
