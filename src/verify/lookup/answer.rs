//! `nibbled lookup NAME`: the answer to one question. The fields' names are in `lookup --json`, so programs rely on them.

use serde::Serialize;

use super::explain::{ChangeAuthors, explain};
use super::named::Named;
use super::places::Places;
use crate::dns::message::{Message, Rcode, Record};
use crate::dns::{Name, Rtype, Time, layout};
use crate::site::Site;
use crate::zonefile::print;

#[derive(Default, Serialize)]
pub struct Report {
    pub name: String,
    #[serde(rename = "type")]
    pub rtype: String,
    /// `rcode` and `zone` are `None` if no zone holds the name.
    pub rcode: Option<String>,
    pub zone: Option<String>,
    pub answer: Vec<Rrset>,
    /// Why there is no record, or where the name is delegated.
    pub reason: Option<String>,
    pub authority: Vec<Rrset>,
    pub additional: Vec<Rrset>,
    /// The addresses whose PTR record points to the name.
    pub addresses: Vec<Named>,
}

#[derive(Serialize)]
pub struct Rrset {
    name: String,
    #[serde(rename = "type")]
    rtype: String,
    ttl: u32,
    values: Vec<String>,
    /// Where it comes from, in words.
    pub source: Option<String>,
    pub places: Vec<String>,
    #[serde(skip)]
    pub records: Vec<Record>,
}

impl Report {
    pub(super) fn new(
        site: &Site,
        authors: &ChangeAuthors<'_>,
        name: Name,
        rtype: Rtype,
        reply: &Message,
        now: Time,
    ) -> Self {
        let view = site.view(authors.zone, now).0;
        let places = Places::new(
            site,
            reply.answer.iter().chain(&reply.authority).chain(&reply.additional).map(|record| record.owner),
        );
        let section = |records: &[Record], is_answer: bool| {
            let rrsets = records.chunk_by(|a, b| (a.owner, a.rtype) == (b.owner, b.rtype));
            let rrset = |records: &[Record]| {
                let Record { owner, rtype, ttl, .. } = records[0];
                Rrset {
                    name: owner.to_string(),
                    rtype: print::type_name(rtype),
                    ttl,
                    values: records.iter().map(|record| print::data(rtype, &record.data)).collect(),
                    source: (is_answer && rtype != Rtype::RRSIG)
                        .then(|| explain(&view, authors, owner.view(), rtype)),
                    places: places.of(&owner, rtype, rtype),
                    records: records.into(),
                }
            };
            rrsets.filter(|records| records[0].rtype != Rtype::OPT).map(rrset).collect()
        };
        let aliases = reply.answer.iter().filter(|record| record.rtype == Rtype::CNAME);
        let last_name =
            aliases.filter_map(|alias| layout::target(alias.rtype, &alias.data)).next_back().unwrap_or(name);
        let has_reason =
            !reply.authority.is_empty() && [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&reply.rcode());
        Self {
            name: name.to_string(),
            rtype: rtype.to_string(),
            rcode: Some(reply.rcode().to_string()),
            zone: Some(authors.zone.config.apex.to_string()),
            answer: section(&reply.answer, true),
            reason: has_reason.then(|| explain(&view, authors, last_name.view(), rtype)),
            authority: section(&reply.authority, false),
            additional: section(&reply.additional, false),
            addresses: Vec::new(),
        }
    }
}
