//! What is served for an address or a delegation, and where it comes from.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::changes::notes::{Content, Note};
use crate::changes::provision::{Lookup, Scope, targets};
use crate::changes::request::Refusal;
use crate::config::client::addresses_of;
use crate::dns::rrset::Line;
use crate::dns::{Name, Rrset, Rtype, Span, layout};
use crate::files::Place;
use crate::site::Zone;
use crate::synth::Rule;
use crate::zone::lookup::Node;
use crate::zone::static_records::StaticRecords;
use crate::zonefile::print;

/// `change` is a live change, `file` the zone file, `primary` another server's zone, `list` a customer list, and `pool`
/// a rule of the configuration.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    Change,
    File,
    Primary,
    List,
    Pool,
    None,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Provenance {
    pub source: Source,
    /// The name of the file, and the line.
    #[schema(example = "customers.csv:17")]
    pub place: Option<String>,
}

impl Provenance {
    const NONE: Self = Self { source: Source::None, place: None };

    /// Keeps only the file's name, so that clients do not learn the server's paths.
    fn at(source: Source, place: Option<&Place>) -> Self {
        let short = |place: &Place| Some(format!("{}:{}", place.file.file_name()?.display(), place.line?));
        Self { source, place: place.and_then(short) }
    }

    pub fn of_rule(rule: &Rule) -> Self {
        Self::at(if rule.is_listed { Source::List } else { Source::Pool }, Some(&rule.place))
    }

    pub fn of_static(zone: &Zone, statics: StaticRecords<'_>, rtype: Rtype) -> Self {
        let place = zone.layers().place(statics, rtype);
        match statics.own.get(rtype) {
            Some(own) if own.line == Line::CHANGED => Self::at(Source::Change, None),
            Some(_) if zone.config.upstream().is_some() => Self::at(Source::Primary, None),
            Some(_) => Self::at(Source::File, place.as_ref()),
            None if statics.listed.get(rtype).is_some() => Self::at(Source::List, place.as_ref()),
            None => Self::NONE,
        }
    }

    pub fn of_node(zone: &Zone, node: &Node<'_>, rtype: Rtype) -> Self {
        node.rule_for(rtype).map_or_else(|| Self::of_static(zone, node.statics, rtype), Self::of_rule)
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Delegation {
    /// The prefix that the zone stands for, or a range such as `192.0.2.50-192.0.2.70`.
    pub prefix: Option<String>,
    /// The name of the zone that the servers must have.
    pub zone: String,
    pub ns: Vec<String>,
    pub ds: Vec<String>,
    pub ttl: Option<u32>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

pub fn values(rrset: Option<Rrset<'_>>) -> Vec<String> {
    rrset
        .into_iter()
        .flat_map(|rrset| rrset.records().map(move |data| print::data(rrset.rtype, data)))
        .collect()
}

impl Delegation {
    /// `None` if the cut is outside the client's `allow`.
    pub fn new(scope: Scope<'_>, zone: &Zone, cut: Name, rrsets: StaticRecords<'_>) -> Option<Self> {
        scope.holds(cut.view()).then(|| Self {
            prefix: addresses_of(cut.view(), &scope.site.classless).map(|span| span.to_string()),
            zone: cut.to_string(),
            ns: values(rrsets.get(Rtype::NS)),
            ds: values(rrsets.get(Rtype::DS)),
            ttl: rrsets.get(Rtype::NS).map(|rrset| rrset.ttl),
            provenance: Provenance::of_static(zone, rrsets, Rtype::NS),
        })
    }

    pub fn span(&self) -> Option<Span> {
        self.prefix.as_ref()?.parse().ok()
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Address {
    #[schema(value_type = String, example = "192.0.2.25")]
    pub address: IpAddr,
    /// The owner name of the address's PTR record.
    #[schema(example = "25.2.0.192.in-addr.arpa.")]
    pub reverse_name: String,
    #[schema(example = json!(["mail.acme.example."]))]
    pub names: Vec<String>,
    pub ttl: Option<u32>,
    /// Where the names come from, or the alias or delegation that the address has instead.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// Whether every name resolves back to the address. Null if there is no name, or if another server is authoritative
    /// for a name.
    pub forward_confirmed: Option<bool>,
    pub comments: Vec<String>,
    /// The name that a CNAME or DNAME record sends resolvers to.
    pub alias: Option<String>,
    /// Whether the address is delegated to other servers.
    pub delegated: bool,
    /// The delegation. Null if it covers more than the client's `allow`.
    pub delegation: Option<Delegation>,
}

impl Address {
    pub fn read(scope: Scope<'_>, address: IpAddr) -> Result<Self, Refusal> {
        let mut all: Vec<_> =
            scope.pointer_owners(address)?.into_iter().map(|owner| Self::at(scope, address, owner)).collect();
        let seen = all.iter().rposition(|own| !own.names.is_empty() || own.alias.is_some()).unwrap_or(0);
        Ok(all.swap_remove(seen))
    }

    fn at(scope: Scope<'_>, address: IpAddr, owner: Name) -> Self {
        let (names, ttl, forward_confirmed, comments, alias, delegated, delegation) = Default::default();
        let (reverse_name, provenance) = (owner.to_string(), Provenance::NONE);
        let blank = Self {
            address,
            reverse_name,
            names,
            ttl,
            provenance,
            forward_confirmed,
            comments,
            alias,
            delegated,
            delegation,
        };
        let with_cut = |own: Self, lookup| match lookup {
            Lookup::Delegated { zone, cut, rrsets } => {
                Self { delegated: true, delegation: Delegation::new(scope, zone, cut, rrsets), ..own }
            }
            _ => own,
        };
        match scope.look_up(owner.view()) {
            Lookup::Unserved => blank,
            Lookup::Records(zone, node) => Self {
                names: values(node.get(Rtype::PTR)),
                ttl: node.get(Rtype::PTR).map(|rrset| rrset.ttl),
                provenance: Provenance::of_node(zone, &node, Rtype::PTR),
                forward_confirmed: is_confirmed(scope, address, node.get(Rtype::PTR)),
                comments: comments_on(zone, &owner, Rtype::PTR),
                ..blank
            },
            Lookup::Alias(zone, target) => {
                let provenance = Provenance::of_static(zone, zone.layers().glue(owner.view()), Rtype::CNAME);
                let own = Self { alias: target.map(|target| target.to_string()), provenance, ..blank };
                with_cut(own, target.map_or(Lookup::Unserved, |target| scope.look_up(target.view())))
            }
            cut @ Lookup::Delegated { zone, rrsets, .. } => {
                with_cut(Self { provenance: Provenance::of_static(zone, rrsets, Rtype::NS), ..blank }, cut)
            }
        }
    }
}

pub fn comments_on(zone: &Zone, owner: &Name, rtype: Rtype) -> Vec<String> {
    let text = |note: Note| match note.content {
        Content::Comment(comment) if note.rtype == rtype => Some(comment.text),
        _ => None,
    };
    Note::all_at(zone, owner.view()).into_iter().filter_map(text).collect()
}

fn is_confirmed(scope: Scope<'_>, address: IpAddr, pointers: Option<Rrset<'_>>) -> Option<bool> {
    let leads_back = |name| Some(scope.addresses_of(name, layout::address_type(address))?.contains(&address));
    let verdicts: Vec<_> = targets(pointers).map(leads_back).collect();
    if verdicts.contains(&Some(false)) { Some(false) } else { verdicts.into_iter().min()? }
}
