//! What the old zones say about addresses and their names.

use std::net::IpAddr;

use super::shape::Named;
use crate::adopt::old::OldZones;
use crate::dns::reverse::{name_in_classless, name_of, prefix_of};
use crate::dns::span::number;
use crate::dns::text::{decimal_octet, is_host_character};
use crate::dns::{Name, NameRef, Rrset, Rrsets, Rtype, layout};
use crate::synth::pool::Family;
use crate::zone::store::{Position, Role};

/// An RRset of one record that ties a name to an address, in either direction.
pub struct Fact {
    pub address: u128,
    /// As text, with no final dot.
    name: Box<[u8]>,
    pub ttl: u32,
    /// The RFC 2317 zone that a PTR record is in.
    pub classless: Option<Box<Name>>,
}

impl Fact {
    /// `None` if a template cannot hold the name.
    fn new(address: IpAddr, name: NameRef<'_>, ttl: u32, classless: Option<NameRef<'_>>) -> Option<Self> {
        let is_plain = name.labels().flatten().all(|byte| *byte != b'.' && is_host_character((*byte).into()));
        let name = Some(name.labels().collect::<Vec<_>>())
            .filter(|labels| is_plain && labels.len() > 1)?
            .join(&b'.');
        let classless = classless.map(|zone| zone.to_name().into());
        Some(Self { address: number(address), name: name.into(), ttl, classless })
    }

    pub fn named(&self) -> Named<'_> {
        Named { address: self.address, name: &self.name }
    }
}

/// What would become of a record that a pool makes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// The old server has the very same RRset.
    Known,
    /// Another record or a delegation hides it.
    Hidden,
    /// It would be an answer that the old server does not give.
    Invented,
}

#[derive(Clone, Copy)]
pub struct Evidence<'z> {
    pub zones: &'z OldZones,
    pub family: Family,
}

impl<'z> Evidence<'z> {
    /// The PTR records, by address.
    pub fn pointers(self) -> Vec<Fact> {
        self.facts(Rtype::PTR, |owner, rrset| {
            let (address, classless) =
                address_of(owner).filter(|(address, _)| Family::of(*address) == self.family)?;
            Fact::new(address, layout::target(Rtype::PTR, rrset.first())?.view(), rrset.ttl, classless)
        })
    }

    /// The A or AAAA records, by address.
    pub fn addresses(self) -> Vec<Fact> {
        let rtype = layout::address_type(self.family.address(0));
        self.facts(rtype, |owner, rrset| Fact::new(layout::address(rrset.first())?, owner, rrset.ttl, None))
    }

    fn facts(self, rtype: Rtype, read: impl Fn(NameRef<'_>, Rrset<'_>) -> Option<Fact>) -> Vec<Fact> {
        let mut facts = Vec::new();
        for zone in self.zones.all() {
            for (owner, rrsets) in zone.store.names() {
                let is_served = || self.zones.serves(zone, owner.view());
                let rrset = rrsets
                    .get(rtype)
                    .filter(|own| own.records().count() == 1 && !is_leased(rrsets) && is_served());
                facts.extend(rrset.and_then(|rrset| read(owner.view(), rrset)));
            }
        }
        facts.sort_by_key(|fact| fact.address);
        facts
    }

    /// `None` outside the zones.
    fn position<'n>(self, name: NameRef<'n>) -> Option<Position<'n, Rrsets<'z>>> {
        Some(self.zones.holding(name)?.store.position(name))
    }

    /// Whether the name exists, or is hidden, so that a pool changes nothing by having names below it.
    pub fn knows(self, name: NameRef<'_>) -> bool {
        !matches!(self.position(name), Some(Position::Absent { .. }))
    }

    pub fn has_reverse_zone(self, address: u128) -> bool {
        self.zones.holding(name_of(self.family.address(address).into()).view()).is_some()
    }

    pub fn pointer(self, address: u128, classless: Option<&Name>, host: &Name, ttl: u32) -> Fate {
        let address = self.family.address(address);
        let owner = classless.and_then(|zone| name_in_classless(zone.view(), address));
        self.fate(owner.unwrap_or_else(|| name_of(address.into())).view(), Rtype::PTR, host.wire(), ttl)
    }

    pub fn address(self, address: u128, host: &Name, ttl: u32) -> Fate {
        let (rtype, data) = layout::address_record(self.family.address(address));
        self.fate(host.view(), rtype, &data, ttl)
    }

    fn fate(self, owner: NameRef<'_>, rtype: Rtype, data: &[u8], ttl: u32) -> Fate {
        let rrsets = match self.position(owner) {
            Some(Position::Exact(Role::Cut, _) | Position::Hidden(..)) => return Fate::Hidden,
            // A DHCP lease is never pooled, since the pool's record would remain after the lease ends.
            Some(Position::Exact(_, rrsets)) if !is_leased(rrsets) => rrsets,
            _ => return Fate::Invented,
        };
        match rrsets.get(rtype).or(rrsets.get(Rtype::CNAME)) {
            Some(own) if is_record(own, rtype, data, ttl) => Fate::Known,
            Some(_) => Fate::Hidden,
            None => Fate::Invented,
        }
    }
}

/// Whether an RRset is this one record. `data` is in canonical form.
pub fn is_record(rrset: Rrset<'_>, rtype: Rtype, data: &[u8], ttl: u32) -> bool {
    (rrset.rtype, rrset.ttl) == (rtype, ttl)
        && rrset.records().all(|own| layout::canonical(rtype, own) == data)
}

/// Whether a DHCP server has made these records (RFC 4701).
fn is_leased(rrsets: Rrsets<'_>) -> bool {
    rrsets.get(Rtype::DHCID).is_some()
}

/// The address of a PTR record's owner, and the RFC 2317 zone if it is in one.
fn address_of(owner: NameRef<'_>) -> Option<(IpAddr, Option<NameRef<'_>>)> {
    if let Some(prefix) = prefix_of(owner) {
        return (prefix.prefix_len() == prefix.max_prefix_len()).then(|| (prefix.addr(), None));
    }
    let (label, block) = owner.split()?;
    let network = prefix_of(block.parent()?).filter(|network| network.prefix_len() == 24)?;
    let IpAddr::V4(first) = network.addr() else { return None };
    Some((IpAddr::V4((first.to_bits() | u32::from(decimal_octet(label)?)).into()), Some(block)))
}
