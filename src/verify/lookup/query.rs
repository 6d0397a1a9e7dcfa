//! Chooses the name and type to ask for, and asks the site through the server's own responder.

use ipnet::IpNet;

use super::answer::Report;
use super::explain::ChangeAuthors;
use super::named;
use crate::changes::database::Database;
use crate::dns::message::{self, Message, edns_flag};
use crate::dns::reverse::{ZoneName, is_reverse, name_in_classless, name_of};
use crate::dns::{Name, Rtype, Time};
use crate::files::Problem;
use crate::respond::{Request, Responder, Transport};
use crate::site::Site;
use crate::zone::lookup::Found;

pub struct Query<'s> {
    pub site: &'s Site,
    /// The change store, which says who made each live change.
    pub changes: Option<&'s Database>,
    /// `None` means the first of the usual types that the name has.
    pub rtype: Option<Rtype>,
    pub dnssec: bool,
    pub now: Time,
}

impl Query<'_> {
    /// Whether the name has only digits and dots, and is in no zone.
    pub fn is_mistyped_address(&self, name: &Name) -> bool {
        name.view().bare().chars().all(|c| c.is_ascii_digit() || c == '.')
            && self.site.zone_for(name.view(), Rtype::A).is_none()
    }

    /// The answer for a name, with the addresses whose PTR record points to it.
    pub fn for_name(&self, name: &Name) -> Result<Report, Problem> {
        let is_host = self.rtype.is_none_or(|rtype| matches!(rtype, Rtype::A | Rtype::AAAA | Rtype::PTR));
        let addresses = if is_host { named::with_name(self.site, name) } else { Vec::new() };
        let report = match self.site.zone_for(name.view(), Rtype::A) {
            None if !addresses.is_empty() => Report {
                name: name.to_string(),
                rtype: self.rtype.unwrap_or(Rtype::A).to_string(),
                ..Report::default()
            },
            _ => self.answer(*name)?,
        };
        Ok(Report { addresses, ..report })
    }

    pub fn for_address(&self, address: IpNet) -> Result<Report, Problem> {
        self.answer(reverse_name(self.site, address, self.now))
    }

    /// The answer at the apex of each of the prefix's zones.
    pub fn for_zones_of(&self, prefix: IpNet) -> impl Iterator<Item = Result<Report, Problem>> {
        let subject = ZoneName::Prefix(prefix);
        let zones = self.site.config.zones_named(&subject);
        let names =
            if zones.is_empty() { subject.apexes() } else { zones.iter().map(|zone| zone.apex).collect() };
        names.into_iter().map(|name| self.answer(name))
    }

    fn answer(&self, name: Name) -> Result<Report, Problem> {
        let Self { site, changes, now, .. } = *self;
        let ask = |rtype| {
            let wire =
                message::query(0, 0, name.wire(), rtype, Some(if self.dnssec { edns_flag::DO } else { 0 }));
            let mut out = Vec::new();
            Responder::new(0).respond(site, Request::local(&wire, Transport::Tcp, now), &mut out);
            Message::parse(&out).ok_or_else(|| Problem::new("the response cannot be read"))
        };
        let has = |rtype: &Rtype| {
            ask(*rtype).is_ok_and(|reply| reply.answer.iter().any(|record| record.rtype == *rtype))
        };
        let rtype = self
            .rtype
            .or_else(|| [Rtype::PTR, Rtype::AAAA, Rtype::A, Rtype::TXT, Rtype::NID].into_iter().find(has));
        let rtype = rtype.unwrap_or(if is_reverse(name.view()) { Rtype::PTR } else { Rtype::A });
        let zone = site
            .zone_for(name.view(), rtype)
            .ok_or_else(|| Problem::new(format_args!("no zone holds {name}")))?;
        if !zone.is_served(now) {
            let why = match (zone.is_available(now), zone.held_back.data) {
                (true, _) if zone.lacks_changes() => "has changes that cannot be read",
                (true, _) => "has no key to sign with",
                (false, true) => "has a broken file",
                (false, false) => "has no current copy",
            };
            return Err(Problem::new(format_args!("{} {why}, so the answer is SERVFAIL", zone.config.apex)));
        }
        Ok(Report::new(site, &ChangeAuthors { zone, changes }, name, rtype, &ask(rtype)?, now))
    }
}

/// An address in an RFC 2317 zone has its PTR record there.
fn reverse_name(site: &Site, address: IpNet, now: Time) -> Name {
    let plain = name_of(address);
    let exists = |name: &Name| {
        let zone = site.zone_for(name.view(), Rtype::PTR);
        zone.is_some_and(|zone| matches!(site.view(zone, now).0.find(name.view()), Found::Node(node) if node.get(Rtype::PTR).is_some()))
    };
    let zones = site.classless.overlapping(address.into());
    let classless: Vec<_> =
        zones.filter_map(|zone| name_in_classless(zone.apex.view(), address.addr())).collect();
    let likely = || classless.iter().rev().chain([&plain]);
    *likely().find(|name| exists(name)).or(likely().next()).unwrap_or(&plain)
}
