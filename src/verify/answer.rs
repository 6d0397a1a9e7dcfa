//! What an authoritative server says to one question, in a form that can be compared with what another says.

use crate::dns::message::{Message, Rcode, Record, flag};
use crate::dns::rrset::SoaNumbers;
use crate::dns::{Name, NameRef, Rrset, Rtype, layout};
use crate::zone::lookup::{Found, View};
use crate::zonefile::print;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// Records of the type that was asked for, or a CNAME. The NS and DS records of a delegation count too.
    Records(Records),
    /// The name is at or below this delegation.
    Delegated(Box<Name>),
    /// The name is below the DNAME record of this owner.
    Redirected(Box<Name>),
    NoRecord,
    NoName,
}

/// An RRset in canonical form and order. An SOA's serial is set to 0, since two servers may number versions
/// differently.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Records {
    pub rtype: Rtype,
    pub ttl: u32,
    pub data: Vec<Vec<u8>>,
}

impl Records {
    fn new<'d>(rtype: Rtype, ttl: u32, records: impl Iterator<Item = &'d [u8]>) -> Self {
        let canonical = |data| match rtype {
            Rtype::SOA => SoaNumbers::with_serial(&layout::canonical(rtype, data), 0),
            _ => layout::canonical(rtype, data),
        };
        let mut data: Vec<_> = records.map(canonical).collect();
        data.sort();
        data.dedup();
        Self { rtype, ttl, data }
    }

    fn in_section(section: &[Record], owner: &Name, rtype: Rtype) -> Option<Self> {
        let records = || section.iter().filter(|record| record.owner == *owner && record.rtype == rtype);
        let ttl = records().map(|record| record.ttl).min()?;
        Some(Self::new(rtype, ttl, records().map(|record| &record.data[..])))
    }

    pub fn values(&self) -> Vec<String> {
        self.data.iter().map(|data| print::data(self.rtype, data)).collect()
    }

    pub fn targets(&self) -> impl Iterator<Item = Name> {
        self.data.iter().filter_map(|data| layout::target(self.rtype, data))
    }
}

impl From<Rrset<'_>> for Records {
    fn from(rrset: Rrset<'_>) -> Self {
        Self::new(rrset.rtype, rrset.ttl, rrset.records())
    }
}

impl Answer {
    /// What a server with this zone would say.
    pub fn of_zone(view: &View<'_>, name: NameRef<'_>, rtype: Rtype) -> Self {
        let records =
            |rrset: Option<Rrset<'_>>| rrset.map_or(Self::NoRecord, |rrset| Self::Records(rrset.into()));
        match view.find(name) {
            Found::Node(node) => records(node.get(rtype).or(node.get(Rtype::CNAME))),
            Found::Cut { owner, rrsets } if owner == name && matches!(rtype, Rtype::NS | Rtype::DS) => {
                records(rrsets.get(rtype))
            }
            Found::Cut { owner, .. } => Self::Delegated(owner.to_name().into()),
            Found::Dname { owner, .. } => Self::Redirected(owner.to_name().into()),
            Found::Missing { .. } => Self::NoName,
        }
    }

    /// The answer in a server's reply. The error says why the reply is not an authoritative answer.
    pub fn of_reply(reply: &Message, name: &Name, rtype: Rtype) -> Result<Self, String> {
        let is_above = |record: &&Record| name.view().is_within(record.owner.view());
        if reply.flags & flag::AA == 0 {
            let is_referral = reply.rcode() == Rcode::NOERROR && reply.answer.is_empty();
            // A server that lacks the zone can refer upwards, to the root.
            let mut cuts =
                reply.authority.iter().filter(is_above).filter(|record| record.owner != Name::ROOT);
            return match cuts.find(|record| is_referral && record.rtype == Rtype::NS) {
                Some(cut) => Ok(Records::in_section(&reply.authority, name, Rtype::NS)
                    .filter(|_| rtype == Rtype::NS)
                    .map_or(Self::Delegated(cut.owner.into()), Self::Records)),
                None if matches!(reply.rcode(), Rcode::NOERROR | Rcode::NXDOMAIN) => {
                    Err("its answer is not authoritative".into())
                }
                None => Err(format!("it answers {}", reply.rcode())),
            };
        }
        let mut above = reply.answer.iter().filter(is_above).filter(|record| record.owner != *name);
        if let Some(dname) = above.find(|record| record.rtype == Rtype::DNAME) {
            return Ok(Self::Redirected(dname.owner.into()));
        }
        let records =
            [rtype, Rtype::CNAME].into_iter().find_map(|own| Records::in_section(&reply.answer, name, own));
        match (records, reply.rcode()) {
            (Some(records), _) => Ok(Self::Records(records)),
            (None, Rcode::NOERROR) => Ok(Self::NoRecord),
            (None, Rcode::NXDOMAIN) => Ok(Self::NoName),
            (None, rcode) => Err(format!("it answers {rcode}")),
        }
    }

    /// The answer as text for a message, given the type that was asked for.
    pub fn values(&self, asked: Rtype) -> Vec<String> {
        match self {
            Self::Records(records) if records.rtype == asked => records.values(),
            Self::Records(alias) => {
                alias.values().iter().map(|name| format!("an alias for {name}")).collect()
            }
            Self::Delegated(cut) => vec![format!("a referral to {cut}")],
            Self::Redirected(owner) => vec![format!("the DNAME of {owner}")],
            Self::NoRecord => vec!["no record".into()],
            Self::NoName => vec!["NXDOMAIN".into()],
        }
    }
}
