//! `nibbled lookup`.

mod explain;
mod prefix;

use ipnet::IpNet;

use self::explain::{Credits, explain};
use super::outcome::{Outcome, failure};
use super::source::ConfigSource;
use crate::changes::database::Database;
use crate::dns::message::{self, Message, Rcode, Record, edns_flag};
use crate::dns::reverse::{ZoneName, is_reverse, name_in_classless, name_of};
use crate::dns::{Name, Rtype, Time, layout};
use crate::respond::{Request, Responder, Transport};
use crate::site::Site;
use crate::synth::ipref::Address;
use crate::zone::lookup::{Found, View};
use crate::zonefile::fields::parse_type;
use crate::zonefile::present;

/// Print an answer without a server, and the rule or file that it comes from
///
/// For a prefix, this prints its zone names, and the zones, pools and delegations that it has.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled lookup 2001:db8::1\n  nibbled lookup 2001:db8:40::/46\n  nibbled lookup example.net MX --dnssec"
)]
pub struct Lookup {
    /// A name, an address for its reverse name, or a prefix
    #[arg(value_name = "NAME|ADDRESS|PREFIX", value_parser = subject)]
    subject: ZoneName,

    /// The record type [default: the first of PTR, AAAA, A, TXT and NID that the name has]
    #[arg(value_name = "TYPE", value_parser = record_type)]
    rtype: Option<Rtype>,

    /// Show signatures and NSEC records too
    #[arg(long)]
    dnssec: bool,
}

/// Text that reads as an IPv4 address is one, and not a name.
fn subject(text: &str) -> Result<ZoneName, String> {
    text.parse::<std::net::IpAddr>()
        .map_or_else(|_| text.parse(), |address| Ok(ZoneName::Prefix(address.into())))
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
            (ZoneName::Domain(name), _) => self.answer(&site, changes, **name, now),
            (ZoneName::Prefix(address), _) if address.prefix_len() == address.max_prefix_len() => {
                self.answer(&site, changes, reverse_name(&site, *address, now), now)
            }
            (ZoneName::Prefix(prefix), None) => prefix::describe(&site, *prefix, now),
            (ZoneName::Prefix(prefix), Some(_)) => {
                let zones = site.config.zones_named(&self.subject);
                let names = if zones.is_empty() {
                    ZoneName::Prefix(*prefix).apexes()
                } else {
                    zones.iter().map(|zone| zone.apex).collect()
                };
                names.into_iter().try_for_each(|name| self.answer(&site, changes, name, now))
            }
        }
    }

    fn answer(&self, site: &Site, changes: Option<&Database>, name: Name, now: Time) -> Outcome {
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
        let reply = ask(rtype)?;
        say!("; {name} {rtype}: {} from the zone {}", reply.rcode(), zone.config.apex)?;
        print(&site.view(zone, now).0, &Credits { zone, changes }, name, rtype, &reply)
    }
}

fn print(view: &View<'_>, credits: &Credits<'_>, mut name: Name, rtype: Rtype, reply: &Message) -> Outcome {
    let show = |record: &Record| {
        say!("{}", present::record(record.owner.view(), record.ttl, record.rtype, &record.data))
    };
    for rrset in reply.answer.chunk_by(|a, b| (a.owner, a.rtype) == (b.owner, b.rtype)) {
        let first = &rrset[0];
        if first.rtype != Rtype::RRSIG {
            say!("; {}", explain(view, credits, first.owner.view(), first.rtype))?;
        }
        if first.rtype == Rtype::CNAME {
            name = layout::target(first.rtype, &first.data).unwrap_or(name);
        }
        for record in rrset {
            show(record)?;
            if let Some(Ok(address)) = Address::from_txt(&record.data).filter(|_| record.rtype == Rtype::TXT)
            {
                say!("; an IPREF address: gateway {}, reference {}", address.gateway(), address.reference())?;
            }
        }
    }
    if !reply.authority.is_empty() && [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&reply.rcode()) {
        say!("; {}", explain(view, credits, name.view(), rtype))?;
    }
    reply.authority.iter().try_for_each(show)?;
    let additional: Vec<_> = reply.additional.iter().filter(|record| record.rtype != Rtype::OPT).collect();
    if !additional.is_empty() {
        say!("; additional")?;
    }
    additional.into_iter().try_for_each(show)
}
