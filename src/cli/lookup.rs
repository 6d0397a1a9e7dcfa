//! `nibbled lookup`.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{ConfigSource, Outcome, failure, settle};
use crate::config::Located;
use crate::config::schemes::PoolConfig;
use crate::dns::message::{self, Message, Rcode, Record, edns_flag};
use crate::dns::reverse::{name_of, parse_domain};
use crate::dns::{Name, NameRef, Rrset, Rtype, Time, layout};
use crate::respond::{Request, Responder, Transport};
use crate::site::{Loader, Site};
use crate::synth::Rule;
use crate::synth::ipref::Address;
use crate::zone::file::rdata::parse_type;
use crate::zone::lookup::{Found, View};
use crate::zone::present;

/// Print an answer without a server, and the rule or file that it comes from
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled lookup 2001:db8::1\n  nibbled lookup example.net MX --dnssec")]
pub struct Lookup {
    /// A name, or an address for its reverse name
    #[arg(value_name = "NAME|ADDRESS", value_parser = Subject::parse)]
    subject: Subject,

    /// The record type [default: the first of PTR, AAAA, A, TXT and NID that the name has]
    #[arg(value_name = "TYPE", value_parser = record_type)]
    rtype: Option<Rtype>,

    /// Show signatures and NSEC records too
    #[arg(long)]
    dnssec: bool,
}

#[derive(Clone)]
enum Subject {
    Address(IpAddr),
    Name(Box<Name>),
}

impl Subject {
    fn parse(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(address) => Ok(Self::Address(address)),
            Err(_) if text.contains(':') => Err("not an IPv6 address".into()),
            Err(_) => parse_domain(text).map(|name| Self::Name(name.into())),
        }
    }

    /// An address in an RFC 2317 pool has its PTR in that pool's zone.
    fn name(&self, site: &Site) -> Name {
        let address = match self {
            Self::Name(name) => return **name,
            Self::Address(address) => *address,
        };
        let plain = name_of(address.into());
        let classless = pool_of(site, address).and_then(|pool| pool.classless.as_ref());
        classless.and_then(|zone| zone.value.view().child(plain.view().labels().next()?)).unwrap_or(plain)
    }

    fn exclusion<'s>(&self, site: &'s Site) -> Option<&'s Located<IpNet>> {
        let Self::Address(address) = self else { return None };
        pool_of(site, *address)?.exclude.iter().find(|hole| hole.value.contains(address))
    }
}

fn pool_of(site: &Site, address: IpAddr) -> Option<&PoolConfig> {
    let pools = site.config.schemes.pools.iter().filter(|pool| pool.prefix.value.contains(&address));
    pools.max_by_key(|pool| pool.prefix.value.prefix_len())
}

fn record_type(text: &str) -> Result<Rtype, String> {
    parse_type(text.as_bytes()).ok_or_else(|| "not a record type".into())
}

impl Lookup {
    pub(super) fn run(self, config: &ConfigSource) -> Outcome {
        let now = Time::now();
        let mut loader = Loader::new(now);
        loader.is_for_serving = self.dnssec;
        let site = settle(config.load(&mut loader), &loader.problems)?;
        let name = self.subject.name(&site);
        let ask = |rtype| {
            let wire =
                message::query(0, 0, name.wire(), rtype, Some(if self.dnssec { edns_flag::DO } else { 0 }));
            let mut out = Vec::new();
            Responder::new(0).respond(&site, Request::local(&wire, Transport::Tcp, now), &mut out);
            Message::parse(&out).ok_or_else(|| failure("the response cannot be read"))
        };
        let has = |rtype: &Rtype| {
            ask(*rtype).is_ok_and(|reply| reply.answer.iter().any(|record| record.rtype == *rtype))
        };
        let is_reverse =
            [NameRef::IP6_ARPA, NameRef::IN_ADDR_ARPA].iter().any(|top| name.view().is_within(*top));
        let rtype = self
            .rtype
            .or_else(|| [Rtype::PTR, Rtype::AAAA, Rtype::A, Rtype::TXT, Rtype::NID].into_iter().find(has));
        let rtype = rtype.unwrap_or(if is_reverse { Rtype::PTR } else { Rtype::A });
        let zone =
            site.zone_for(name.view(), rtype).ok_or_else(|| failure(format_args!("no zone holds {name}")))?;
        if !zone.is_available(now) {
            return Err(failure(format_args!(
                "{} has no current copy, so the answer is SERVFAIL",
                zone.config.apex
            )));
        }
        let reply = ask(rtype)?;
        say!("; {name} {rtype}: {} from the zone {}", reply.rcode(), zone.config.apex)?;
        if let Some(hole) = self.subject.exclusion(&site) {
            say!("; {} is excluded from its pool at {}", hole.value, hole.place)?;
        }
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
    let file = |rrset: Option<Rrset<'_>>| {
        rrset
            .and_then(|rrset| view.store.place(rrset.line))
            .map_or("the zone's data".into(), |place| place.to_string())
    };
    let rule = |rule: &Rule| format!("{}: {}", rule.place, rule.summary);
    let node = match view.find(name) {
        Found::Node(node) => node,
        Found::Cut { rrsets, .. } if rtype == Rtype::DS && rrsets.get(rtype).is_some() => {
            return format!("from {}", file(rrsets.get(rtype)));
        }
        Found::Cut { owner, rrsets } => {
            return format!("{owner} is delegated at {}", file(rrsets.get(Rtype::NS)));
        }
        Found::Dname { owner, dname } => {
            return format!("made from the DNAME of {owner} at {}", file(Some(dname)));
        }
        Found::Missing { next_closer } => {
            return match view.synth.why_missing(next_closer, view.now) {
                Some((source, why)) => {
                    format!("{next_closer} does not exist, since {why} ({})", rule(source))
                }
                None => format!("no file or rule has a name at or below {next_closer}"),
            };
        }
    };
    let (synthesised, written) = (&node.synthesised, node.written.get(rtype));
    let by_rule = synthesised.rule.filter(|_| synthesised.records.rrsets().get(rtype).is_some());
    let until = synthesised.expires.map(|expires| format!(", until {expires}")).unwrap_or_default();
    let types: Vec<_> = node.types().iter().map(Rtype::to_string).collect();
    match (written, by_rule, synthesised.rule) {
        (Some(_), _, _) if node.is_from_wildcard => format!("from the wildcard at {}", file(written)),
        (Some(_), Some(hidden), _) => format!("from {}, which overrides {}", file(written), rule(hidden)),
        (Some(_), None, _) => format!("from {}", file(written)),
        (None, Some(source), _) => format!("from {}{until}", rule(source)),
        _ if rtype == Rtype::NSEC || node.get(rtype).is_some() => "made by the signer".into(),
        (None, None, Some(source)) if types.is_empty() => {
            format!("{name} has no records, only names below it from {}", rule(source))
        }
        _ if types.is_empty() => format!("{name} has no records, only static names below it"),
        _ => format!("{name} has no {rtype}, only {}", types.join(", ")),
    }
}
