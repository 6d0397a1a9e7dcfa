//! `nibbled lookup`.

mod prefix;

use ipnet::IpNet;

use super::outcome::{Outcome, failure};
use super::source::ConfigSource;
use crate::dns::message::{self, Message, Rcode, Record, edns_flag};
use crate::dns::reverse::{ZoneName, is_reverse, name_in_classless, name_of};
use crate::dns::{Name, NameRef, Rtype, Time, layout};
use crate::respond::{Request, Responder, Transport};
use crate::site::Site;
use crate::synth::ipref::Address;
use crate::zone::lookup::{Found, View};
use crate::zone::written::Written;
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
        let site = config.site(self.dnssec)?;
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
            (ZoneName::Domain(name), _) => self.answer(&site, **name, now),
            (ZoneName::Prefix(address), _) if address.prefix_len() == address.max_prefix_len() => {
                self.answer(&site, reverse_name(&site, *address, now), now)
            }
            (ZoneName::Prefix(prefix), None) => prefix::describe(&site, *prefix, now),
            (ZoneName::Prefix(prefix), Some(_)) => {
                let zones = site.config.zones_named(&self.subject);
                let names = if zones.is_empty() {
                    ZoneName::Prefix(*prefix).apexes()
                } else {
                    zones.iter().map(|zone| zone.apex).collect()
                };
                names.into_iter().try_for_each(|name| self.answer(&site, name, now))
            }
        }
    }

    fn answer(&self, site: &Site, name: Name, now: Time) -> Outcome {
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
                (true, _) => "has no key to sign with",
                (false, true) => "has a broken file",
                (false, false) => "has no current copy",
            };
            return Err(failure(format_args!("{} {why}, so the answer is SERVFAIL", zone.config.apex)));
        }
        let reply = ask(rtype)?;
        say!("; {name} {rtype}: {} from the zone {}", reply.rcode(), zone.config.apex)?;
        print(&site.view(zone, now).0, name, rtype, &reply)
    }
}

fn print(view: &View<'_>, mut name: Name, rtype: Rtype, reply: &Message) -> Outcome {
    let show = |record: &Record| {
        say!("{}", present::record(record.owner.view(), record.ttl, record.rtype, &record.data))
    };
    for rrset in reply.answer.chunk_by(|a, b| (a.owner, a.rtype) == (b.owner, b.rtype)) {
        let first = &rrset[0];
        if first.rtype != Rtype::RRSIG {
            say!("; {}", explain(view, first.owner.view(), first.rtype))?;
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
        say!("; {}", explain(view, name.view(), rtype))?;
    }
    reply.authority.iter().try_for_each(show)?;
    let additional: Vec<_> = reply.additional.iter().filter(|record| record.rtype != Rtype::OPT).collect();
    if !additional.is_empty() {
        say!("; additional")?;
    }
    additional.into_iter().try_for_each(show)
}

/// Where a name's records of one type come from, or why there are none.
fn explain(view: &View<'_>, name: NameRef<'_>, rtype: Rtype) -> String {
    let file = |written: Written<'_>, rtype| {
        view.layers().place(written, rtype).map_or("the zone's data".into(), |place| place.to_string())
    };
    let node = match view.find(name) {
        Found::Node(node) => node,
        Found::Cut { rrsets, .. } if rtype == Rtype::DS && rrsets.get(rtype).is_some() => {
            return format!("from {}", file(rrsets, rtype));
        }
        Found::Cut { owner, rrsets } => {
            return format!("{owner} is delegated at {}", file(rrsets, Rtype::NS));
        }
        Found::Dname { owner, .. } => {
            return format!(
                "made from the DNAME of {owner} at {}",
                file(view.layers().glue(owner), Rtype::DNAME)
            );
        }
        Found::Missing { next_closer } => {
            let because = |name, (rule, why)| format!("{name} does not exist, since {why} ({rule})");
            let of_pools = view.synth.pools.why_missing(name).map(|found| because(name, found));
            let of_others = || Some(because(next_closer, view.synth.why_missing(next_closer, view.now)?));
            return of_pools
                .or_else(of_others)
                .unwrap_or_else(|| format!("no file or rule has a name at or below {next_closer}"));
        }
    };
    let (synthesised, written) = (&node.synthesised, node.written.get(rtype));
    let by_rule = synthesised.rule.filter(|_| synthesised.records.rrsets().get(rtype).is_some());
    let until = synthesised.expires.map(|expires| format!(", until {expires}")).unwrap_or_default();
    let mut types = node.types();
    types.sort_unstable();
    types.dedup();
    let types: Vec<_> = types.iter().map(Rtype::to_string).collect();
    let file_of_type = file(node.written, rtype);
    let overridden = match node.written.listed.get(rtype).filter(|_| node.written.own.get(rtype).is_some()) {
        Some(_) => Some(file(Written { listed: node.written.listed, ..Written::default() }, rtype)),
        None => by_rule.map(ToString::to_string),
    };
    let explanation = match (written, by_rule, synthesised.rule) {
        (Some(_), ..) if node.is_from_wildcard => format!("from the wildcard at {file_of_type}"),
        (Some(_), ..) => match overridden {
            Some(hidden) => format!("from {file_of_type}, which overrides {hidden}"),
            None => format!("from {file_of_type}"),
        },
        (None, Some(source), _) => format!("from {source}{until}"),
        _ if rtype == Rtype::NSEC || node.get(rtype).is_some() => "made by the signer".into(),
        (None, None, Some(source)) if types.is_empty() => {
            format!("{name} has no records, only names below it from {source}")
        }
        _ if types.is_empty() => format!("{name} has no records, only static names below it"),
        _ => format!("{name} has no {rtype}, only {}", types.join(", ")),
    };
    // A pool's silence is of interest where it leaves the answer empty, or to a wildcard.
    let is_wanted = synthesised.rule.is_none() && (written.is_none() || node.is_from_wildcard);
    match is_wanted.then(|| view.synth.pools.why_missing(name)).flatten() {
        Some((rule, why)) => format!("{explanation}; no pool gives it a record, since {why} ({rule})"),
        None => explanation,
    }
}
