//! A site as one client sees it.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use crate::changes::request::{Kind, Refusal};
use crate::config::client::{ClientConfig, addresses_of};
use crate::dns::rrset::Line;
use crate::dns::{Name, NameRef, Rrset, Rtype, Span, Time, layout};
use crate::site::{Site, Zone};
use crate::zone::lookup::{Found, Node};
use crate::zone::static_records::StaticRecords;

/// The same default as for a customer list.
const DEFAULT_TTL: u32 = 3600;
const MAX_ALIASES: usize = 16;

#[derive(Clone, Copy)]
pub struct Scope<'s> {
    pub site: &'s Site,
    pub client: &'s ClientConfig,
    pub now: Time,
}

/// What a resolver would find at a name.
pub enum Lookup<'s> {
    /// No zone here holds the name.
    Unserved,
    /// The node has no records if the name does not exist.
    Records(&'s Zone, Node<'s>),
    /// The name is redirected by a CNAME or DNAME record. The target is `None` if it would be too long.
    Alias(&'s Zone, Option<Name>),
    Delegated {
        zone: &'s Zone,
        cut: Name,
        rrsets: StaticRecords<'s>,
    },
}

/// [`layout::targets`] of an RRset that may be absent.
pub fn targets(rrset: Option<Rrset<'_>>) -> impl Iterator<Item = Name> {
    rrset.into_iter().flat_map(layout::targets)
}

impl<'s> Scope<'s> {
    pub fn new(site: &'s Site, client: &'s ClientConfig) -> Self {
        Self { site, client, now: Time::now() }
    }

    pub fn holds(&self, name: NameRef<'_>) -> bool {
        self.client.allow.holds(name, &self.site.classless)
    }

    /// The zones that have a name inside `allow`, in the order of the configuration.
    pub fn zones(self) -> impl Iterator<Item = &'s Arc<Zone>> {
        let (site, allow) = (self.site, &self.client.allow);
        site.zones().filter(move |zone| allow.reaches(zone.config.apex.view(), &site.classless))
    }

    /// The one address that a reverse name stands for.
    pub fn address_at(&self, owner: &Name) -> Option<IpAddr> {
        addresses_of(owner.view(), &self.site.classless)
            .filter(|span| span.last_offset() == 0)
            .map(Span::first)
    }

    pub fn check_prefix(&self, prefix: IpNet) -> Result<(), Refusal> {
        match self.client.allow.holds_prefix(prefix, &self.site.classless) {
            true => Ok(()),
            false if prefix.prefix_len() == prefix.max_prefix_len() => {
                Err(Refusal::outside_allow(prefix.addr()))
            }
            false => Err(Refusal::outside_allow(prefix)),
        }
    }

    /// Refuses a zone that lacks its file or its changes, since it would look emptier than it is.
    pub fn check_zone(&self, zone: &Zone) -> Result<(), Refusal> {
        match zone.is_available(self.now) && !zone.lacks_changes() {
            true => Ok(()),
            false => Err(Refusal::zone_fault(&zone.config.apex)),
        }
    }

    /// The deepest zone that holds a name.
    pub fn zone_of(&self, name: NameRef<'_>) -> Option<&'s Zone> {
        self.site.zone_for(name, Rtype::A)
    }

    pub fn look_up(&self, name: NameRef<'_>) -> Lookup<'s> {
        let Some(zone) = self.zone_of(name) else { return Lookup::Unserved };
        match self.site.view(zone, self.now).0.find(name) {
            Found::Node(node) => match targets(node.statics.get(Rtype::CNAME)).next() {
                Some(target) => Lookup::Alias(zone, Some(target)),
                None => Lookup::Records(zone, node),
            },
            Found::Missing { .. } => Lookup::Records(zone, Node::default()),
            Found::Cut { owner, rrsets } => Lookup::Delegated { zone, cut: owner.to_name(), rrsets },
            Found::Dname { owner, dname } => Lookup::Alias(
                zone,
                targets(Some(dname)).next().and_then(|target| name.rebase(owner, target.view())),
            ),
        }
    }

    /// The names inside `allow` where an address has its PTR record. There are two if both its /24 and an RFC 2317 zone
    /// are served, and no alias leads from one to the other. The one that resolvers ask for comes last.
    pub fn pointer_owners(&self, address: IpAddr) -> Result<Vec<Name>, Refusal> {
        self.check_prefix(address.into())?;
        let usual: Vec<_> = self.site.classless.pointer_owners(address).collect();
        let mut owners = Vec::new();
        for owner in usual.iter().filter(|owner| self.holds(owner.view())) {
            let Some(zone) = self.zone_of(owner.view()) else { continue };
            self.check_zone(zone)?;
            // An alias that a client made is followed only to one of the address's usual names. Otherwise a customer
            // could trick the billing system into renaming another customer's address.
            let alias = zone.layers().glue(owner.view()).get(Rtype::CNAME);
            let is_followed = |target: &Name| {
                (usual.contains(target) || alias.is_some_and(|alias| alias.line != Line::CHANGED))
                    && self.holds(target.view())
                    && matches!(self.look_up(target.view()), Lookup::Records(..))
            };
            owners.push(targets(alias).find(is_followed).unwrap_or(*owner));
        }
        owners.dedup();
        if owners.is_empty() { Err(unserved(address)) } else { Ok(owners) }
    }

    /// The addresses of this type that a name leads to; `None` if another server has the answer.
    pub fn addresses_of(&self, mut name: Name, rtype: Rtype) -> Option<Vec<IpAddr>> {
        for _ in 0..=MAX_ALIASES {
            match self.look_up(name.view()) {
                Lookup::Records(_, node) => {
                    return Some(
                        node.get(rtype)
                            .into_iter()
                            .flat_map(Rrset::records)
                            .filter_map(layout::address)
                            .collect(),
                    );
                }
                Lookup::Alias(_, Some(target)) => name = target,
                Lookup::Alias(_, None) => break,
                Lookup::Unserved | Lookup::Delegated { .. } => return None,
            }
        }
        Some(Vec::new())
    }

    /// The TTL that was asked for, or else the present one.
    pub(super) fn ttl(&self, asked: Option<u32>, present: Option<Rrset<'_>>) -> Result<u32, Refusal> {
        let most = self.site.config.changes.as_ref().map_or(0, |changes| changes.max_ttl);
        match asked {
            Some(ttl) if ttl > most => {
                Err(Kind::Invalid.because(format_args!("the TTL {ttl} is above `max_ttl`, {most}")).at("ttl"))
            }
            Some(ttl) => Ok(ttl),
            None => Ok(present.map_or(DEFAULT_TTL, |rrset| rrset.ttl).min(most)),
        }
    }
}

pub(super) fn unserved(subject: impl std::fmt::Display) -> Refusal {
    Kind::UnknownZone.because(format_args!("no reverse zone of this server holds {subject}"))
}
