//! What each server of a zone's parent says about the zone.

use std::collections::BTreeSet;
use std::fmt;
use std::net::{IpAddr, SocketAddr};

use super::probe::{MAX_SERVERS, Probe, Silence};
use crate::dns::message::{Message, Rcode, Record, flag};
use crate::dns::{Name, Rrset, RrsetsBuf, Rtype, layout};
use crate::files::parallel::parallel_map;
use crate::site::{Site, Zone};

const PORT: u16 = 53;

/// One address of a name server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Server {
    pub name: Name,
    pub address: IpAddr,
    /// Always 53, unless a `[[node]]` table gives another port.
    pub port: u16,
    /// Whether it is known from a `[[node]]` table alone.
    pub is_only_in_node_table: bool,
}

impl Server {
    pub fn new(name: Name, address: IpAddr) -> Self {
        Self { name, address, port: PORT, is_only_in_node_table: false }
    }

    pub fn endpoint(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.port)
    }

    /// What the operator must do so that this server no longer counts as a node.
    pub fn removal_advice(&self) -> &'static str {
        if self.is_only_in_node_table {
            "remove its [[node]] table and push"
        } else {
            "take it out of the NS records"
        }
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.is_only_in_node_table {
            format!("node {}", self.name.view().bare())
        } else {
            self.name.to_string()
        };
        match self.port {
            PORT => write!(f, "{name} at {}", self.address),
            _ => write!(f, "{name} at {}", self.endpoint()),
        }
    }
}

#[derive(Default)]
pub struct Referral {
    /// Empty if the zone is not delegated.
    pub names: Vec<Name>,
    /// `None` if the server also serves the child zone, and so gives an answer instead of a referral.
    pub glue: Option<Vec<Server>>,
    pub ds: RrsetsBuf,
}

impl Referral {
    pub fn ds(&self) -> Option<Rrset<'_>> {
        self.ds.rrsets().next()
    }
}

pub struct Delegation {
    pub parent: Name,
    /// The referral from each server that answered.
    pub referrals: Vec<(Server, Referral)>,
    /// For each server that did not answer, its name or address and the reason. An address to which this host has no
    /// route is omitted if the server answers at another address, as over IPv4 when this host lacks IPv6.
    pub unheard: Vec<String>,
}

impl Delegation {
    /// The error says why the parent's servers are not known.
    pub fn find(probe: &Probe, site: &Site, zone: &Zone) -> Result<Self, String> {
        let apex = &zone.config.apex;
        let parent = parent_of(probe, apex)?;
        let names = name_servers(probe.resolve(&parent, Rtype::NS)?.answer.iter(), &parent);
        if names.is_empty() {
            return Err(format!("the resolver has no name server for {parent}"));
        }
        let (mut servers, mut unheard) = (Vec::new(), Vec::new());
        for (name, (addresses, fault)) in
            names.iter().zip(parallel_map(&names, MAX_SERVERS, |name| probe.addresses(name)))
        {
            let fault = fault.or_else(|| addresses.is_empty().then(|| "it has no address".into()));
            unheard.extend(fault.map(|fault| format!("{name} ({fault})")));
            servers.extend(addresses.into_iter().map(|address| Server::new(*name, address)));
        }
        let replies = parallel_map(&servers, MAX_SERVERS, |server| referral(probe, server.endpoint(), apex));
        let heard = servers.iter().zip(&replies).filter(|(_, reply)| reply.is_ok());
        let (heard, mut referrals) = (heard.map(|(server, _)| server.name).collect::<Vec<_>>(), Vec::new());
        let is_served =
            site.parent_of(zone).is_some_and(|own| own.config.apex == parent && own.serial().is_some());
        for (server, reply) in servers.into_iter().zip(replies) {
            match reply {
                // A server that has both zones shows only the child's NS records. The parent's are in the files here.
                Ok(referral @ Referral { glue: None, .. }) if is_served => {
                    let ns = site.served_cut(zone).and_then(|cut| cut.get(Rtype::NS));
                    let names = ns
                        .into_iter()
                        .flat_map(Rrset::records)
                        .filter_map(|data| layout::target(Rtype::NS, data));
                    referrals.push((server, Referral { names: names.collect(), ..referral }));
                }
                Ok(referral) => referrals.push((server, referral)),
                Err(Silence::NoRoute) if heard.contains(&server.name) => {}
                Err(silence) => unheard.push(format!("{server} ({silence})")),
            }
        }
        Ok(Self { parent, referrals, unheard })
    }

    /// Whether servers answered, and none of them delegates the zone.
    pub fn is_missing(&self) -> bool {
        !self.referrals.is_empty() && self.referrals.iter().all(|(_, referral)| referral.names.is_empty())
    }
}

/// The zone that holds the name above `apex`.
fn parent_of(probe: &Probe, apex: &Name) -> Result<Name, String> {
    for above in apex.view().ancestors().skip(1) {
        let reply = probe.resolve(&above.to_name(), Rtype::SOA)?;
        // An alias leads to the SOA of some other zone.
        let is_alias = reply.answer.iter().any(|record| record.rtype == Rtype::CNAME);
        let mut records = reply.answer.iter().chain(&reply.authority).filter(|_| !is_alias);
        if let Some(soa) =
            records.find(|record| record.rtype == Rtype::SOA && above.is_within(record.owner.view()))
        {
            return Ok(soa.owner);
        }
    }
    Err("the resolver knows no zone above it".into())
}

/// The zone's NS names, sorted so that equal sets compare equal.
fn name_servers<'r>(records: impl Iterator<Item = &'r Record>, zone: &Name) -> Vec<Name> {
    let records = records.filter(|record| (record.owner, record.rtype) == (*zone, Rtype::NS));
    let wires: BTreeSet<_> = records.map(|record| layout::canonical(Rtype::NS, &record.data)).collect();
    wires.iter().filter_map(|wire| Name::from_wire(wire)).take(MAX_SERVERS).collect()
}

fn referral(probe: &Probe, server: SocketAddr, apex: &Name) -> Result<Referral, Silence> {
    let ask = |rtype| {
        let reply = probe.ask(server, apex, rtype)?;
        match reply.rcode() {
            Rcode::NOERROR | Rcode::NXDOMAIN => Ok(reply),
            rcode => Err(Silence::Failed(format!("it answers {rcode}"))),
        }
    };
    let is_authoritative = |reply: &Message| reply.flags & flag::AA != 0;
    let ds = ask(Rtype::DS)?;
    if !is_authoritative(&ds) {
        return Err(Silence::Failed("it does not answer for the parent".into()));
    }
    if ds.rcode() == Rcode::NXDOMAIN {
        return Ok(Referral { glue: Some(Vec::new()), ..Referral::default() });
    }
    let ns = ask(Rtype::NS)?;
    let glue = ns.additional.iter().filter(|record| matches!(record.rtype, Rtype::A | Rtype::AAAA));
    let glue = glue.filter_map(|record| Some(Server::new(record.owner, layout::address(&record.data)?)));
    let records = || ds.answer.iter().filter(|record| (record.owner, record.rtype) == (*apex, Rtype::DS));
    let ttl = records().map(|record| record.ttl).max().unwrap_or(0);
    Ok(Referral {
        names: name_servers(ns.answer.iter().chain(&ns.authority), apex),
        glue: (!is_authoritative(&ns)).then(|| glue.take(2 * MAX_SERVERS).collect()),
        ds: RrsetsBuf::sorted(Rtype::DS, ttl, records().map(|record| record.data.clone())),
    })
}
