//! Finds the nodes of a zone: the name servers that it lists, and those that its parent does.

use std::net::IpAddr;

use super::delegation::Delegation;
use super::probe::{MOST, Probe, side_by_side};
use crate::dns::Name;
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
                "the addresses of the name server {name} cannot be looked up ({fault}); mend the zone that holds that name"
            )),
            (None, []) => Some(format!("the name server {name} has no address; give it an A or AAAA record")),
            (None, _) => None,
        }
    }
}

pub fn find(probe: &Probe, zone: &Zone, delegation: Option<&Delegation>) -> Vec<Host> {
    let referrals =
        || delegation.into_iter().flat_map(|found| &found.referrals).map(|(_, referral)| referral);
    let mut names = Vec::new();
    for name in
        zone.store.name_servers().chain(referrals().flat_map(|referral| referral.names.iter().copied()))
    {
        if !names.contains(&name) && names.len() < MOST {
            names.push(name);
        }
    }
    side_by_side(&names, MOST, |name| {
        let (mut addresses, lookup_fault) = probe.addresses(name);
        for glue in referrals().flat_map(|referral| referral.glue.iter().flatten()) {
            if glue.name == *name && !addresses.contains(&glue.address) {
                addresses.push(glue.address);
            }
        }
        Host { name: *name, addresses, lookup_fault }
    })
}
