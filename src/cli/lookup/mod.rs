//! `nibbled lookup`.

mod answer;
mod explain;
mod named;
mod places;
mod prefix;

use ipnet::IpNet;
use serde::Serialize;

use self::answer::Report;
use self::explain::Credits;
use super::outcome::{Outcome, failure, say_json};
use super::source::ConfigSource;
use crate::changes::database::Database;
use crate::dns::message::{self, Message, edns_flag};
use crate::dns::reverse::{ZoneName, is_reverse, name_in_classless, name_of, parse_subject};
use crate::dns::{Name, Rtype, Time};
use crate::respond::{Request, Responder, Transport};
use crate::site::Site;
use crate::zone::lookup::Found;
use crate::zonefile::fields::parse_type;

/// Print an answer without a server, and the rule, rows or file that it comes from
///
/// For a name, this also lists the addresses whose PTR record it is. For a prefix, it prints the zone names, and the zones,
/// pools, delegations and named addresses inside.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled lookup 2001:db8::1\n  nibbled lookup 2001:db8:40::/46\n  nibbled lookup example.net MX --dnssec\n  \
        nibbled lookup mail.acme.example --json"
)]
pub struct Lookup {
    /// A name, an address for its reverse name, or a prefix
    #[arg(value_name = "NAME|ADDRESS|PREFIX", value_parser = parse_subject)]
    subject: ZoneName,
    /// The record type [default: the first of PTR, AAAA, A, TXT and NID that the name has]
    #[arg(value_name = "TYPE", value_parser = record_type)]
    rtype: Option<Rtype>,
    /// Show signatures and NSEC records too
    #[arg(long)]
    dnssec: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// For a prefix and a type.
#[derive(Serialize)]
struct Reports {
    prefix: String,
    answers: Vec<Report>,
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

fn record_type(text: &str) -> Result<Rtype, String> {
    parse_type(text.as_bytes()).ok_or_else(|| "not a record type".into())
}

impl Lookup {
    pub(super) fn run(self, config: &ConfigSource) -> Outcome {
        let now = Time::now();
        let (site, changes) = config.site_and_changes(self.dnssec)?;
        let changes = changes.as_ref();
        match (&self.subject, self.rtype) {
            (ZoneName::Domain(name), _)
                if name.view().bare().chars().all(|c| c.is_ascii_digit() || c == '.')
                    && site.zone_for(name.view(), Rtype::A).is_none() =>
            {
                Err(failure(format_args!(
                    "{} is not an address, and no zone holds it as a name",
                    self.subject
                )))
            }
            (ZoneName::Domain(name), _) => {
                let is_host =
                    self.rtype.is_none_or(|rtype| matches!(rtype, Rtype::A | Rtype::AAAA | Rtype::PTR));
                let addresses = if is_host { named::with_name(&site, name) } else { Vec::new() };
                let report = match site.zone_for(name.view(), Rtype::A) {
                    None if !addresses.is_empty() => Report {
                        name: name.to_string(),
                        rtype: self.rtype.unwrap_or(Rtype::A).to_string(),
                        ..Report::default()
                    },
                    _ => self.answer(&site, changes, **name, now)?,
                };
                self.print(&Report { addresses, ..report })
            }
            (ZoneName::Prefix(address), _) if address.prefix_len() == address.max_prefix_len() => {
                self.print(&self.answer(&site, changes, reverse_name(&site, *address, now), now)?)
            }
            (ZoneName::Prefix(prefix), None) => {
                let report = prefix::Report::new(&site, *prefix, self.json, now);
                if self.json { say_json(&report) } else { report.print() }
            }
            (ZoneName::Prefix(prefix), Some(_)) => {
                let zones = site.config.zones_named(&self.subject);
                let names = if zones.is_empty() {
                    ZoneName::Prefix(*prefix).apexes()
                } else {
                    zones.iter().map(|zone| zone.apex).collect()
                };
                let mut answers = names.into_iter().map(|name| self.answer(&site, changes, name, now));
                match self.json {
                    true => say_json(&Reports {
                        prefix: prefix.to_string(),
                        answers: answers.collect::<Outcome<_>>()?,
                    }),
                    false => answers.try_for_each(|answer| answer?.print()),
                }
            }
        }
    }

    fn print(&self, report: &Report) -> Outcome {
        if self.json { say_json(report) } else { report.print() }
    }

    fn answer(&self, site: &Site, changes: Option<&Database>, name: Name, now: Time) -> Outcome<Report> {
        let ask = |rtype| {
            let wire =
                message::query(0, 0, name.wire(), rtype, Some(if self.dnssec { edns_flag::DO } else { 0 }));
            let mut out = Vec::new();
            Responder::new(0).respond(site, Request::local(&wire, Transport::Tcp, now), &mut out);
            Message::parse(&out).ok_or_else(|| failure("the response cannot be read"))
        };
        let has = |rtype: &Rtype| {
            ask(*rtype).is_ok_and(|reply| reply.answer.iter().any(|record| record.rtype == *rtype))
        };
        let rtype = self
            .rtype
            .or_else(|| [Rtype::PTR, Rtype::AAAA, Rtype::A, Rtype::TXT, Rtype::NID].into_iter().find(has));
        let rtype = rtype.unwrap_or(if is_reverse(name.view()) { Rtype::PTR } else { Rtype::A });
        let zone =
            site.zone_for(name.view(), rtype).ok_or_else(|| failure(format_args!("no zone holds {name}")))?;
        if !zone.is_served(now) {
            let why = match (zone.is_available(now), zone.held_back.data) {
                (true, _) if zone.lacks_changes() => "has changes that cannot be read",
                (true, _) => "has no key to sign with",
                (false, true) => "has a broken file",
                (false, false) => "has no current copy",
            };
            return Err(failure(format_args!("{} {why}, so the answer is SERVFAIL", zone.config.apex)));
        }
        Ok(Report::new(site, &Credits { zone, changes }, name, rtype, &ask(rtype)?, now))
    }
}
