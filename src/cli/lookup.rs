//! `nibbled lookup`.

use std::fmt::Display;

use serde::Serialize;

use super::outcome::{Outcome, counted, failure, say_json};
use crate::dns::reverse::{ZoneName, parse_subject};
use crate::dns::{Rtype, Time};
use crate::server::config_source::ConfigSource;
use crate::synth::ipref::Address;
use crate::verify::lookup::answer::{Report, Rrset};
use crate::verify::lookup::prefix;
use crate::verify::lookup::query::Query;
use crate::zonefile::fields::parse_type;
use crate::zonefile::print;

/// The most lines of each kind that are printed. A prefix can hold a million customers.
const MAX_SHOWN: usize = 200;

/// Print the site's answer to a query, and where it comes from; needs no running server
///
/// Shows the rule, customer rows or zone-file line behind each answer. For a name, it also lists the addresses whose
/// PTR record points to that name. For a prefix, it prints the names of the reverse zones, and the zones, pools,
/// delegations and named addresses inside the prefix.
///
/// On a key host, the live changes are fetched from a node. If no node answers, they are left out, with a warning.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled lookup 2001:db8::1\n  nibbled lookup 2001:db8:40::/46\n  nibbled lookup example.net MX --dnssec\n  \
        nibbled lookup mail.acme.example --json"
)]
pub struct Lookup {
    /// A domain name, an address (to look up its reverse name), or a prefix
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

/// The JSON output for a prefix with a record type.
#[derive(Serialize)]
struct Reports {
    prefix: String,
    answers: Vec<Report>,
}

fn record_type(text: &str) -> Result<Rtype, String> {
    parse_type(text.as_bytes()).ok_or_else(|| "not a record type".into())
}

impl Lookup {
    pub(super) fn run(self, config: &ConfigSource) -> Outcome {
        let now = Time::now();
        let (site, changes) = config.site_and_changes(self.dnssec)?;
        let query =
            Query { site: &site, changes: changes.as_ref(), rtype: self.rtype, dnssec: self.dnssec, now };
        match (&self.subject, self.rtype) {
            (ZoneName::Domain(name), _) if query.is_mistyped_address(name) => Err(failure(format_args!(
                "{} is not an address, and no zone holds it as a name",
                self.subject
            ))),
            (ZoneName::Domain(name), _) => self.print(&query.for_name(name)?),
            (ZoneName::Prefix(address), _) if address.prefix_len() == address.max_prefix_len() => {
                self.print(&query.for_address(*address)?)
            }
            (ZoneName::Prefix(prefix), None) => {
                let report =
                    prefix::Report::new(&site, *prefix, if self.json { usize::MAX } else { MAX_SHOWN }, now);
                if self.json { say_json(&report) } else { print_prefix(&report) }
            }
            (ZoneName::Prefix(prefix), Some(_)) => {
                let mut answers = query.for_zones_of(*prefix);
                match self.json {
                    true => say_json(&Reports {
                        prefix: prefix.to_string(),
                        answers: answers.collect::<Result<_, _>>()?,
                    }),
                    false => answers.try_for_each(|answer| print_answer(&answer?)),
                }
            }
        }
    }

    fn print(&self, report: &Report) -> Outcome {
        if self.json { say_json(report) } else { print_answer(report) }
    }
}

fn print_answer(report: &Report) -> Outcome {
    match report.rcode.as_ref().zip(report.zone.as_ref()) {
        Some((rcode, zone)) => say!("; {} {}: {rcode} from the zone {zone}", report.name, report.rtype)?,
        None => say!("; no zone holds {}", report.name)?,
    }
    report.answer.iter().try_for_each(print_rrset)?;
    report.reason.iter().try_for_each(|reason| say!("; {reason}"))?;
    report.authority.iter().try_for_each(print_rrset)?;
    if !report.additional.is_empty() {
        say!("; additional")?;
    }
    report.additional.iter().try_for_each(print_rrset)?;
    list("address", report.addresses.iter())
}

fn print_rrset(rrset: &Rrset) -> Outcome {
    rrset.source.iter().try_for_each(|source| say!("; {source}"))?;
    // `source` has already named the first place.
    if let [_, others @ ..] = &rrset.places[..]
        && !others.is_empty()
    {
        say!("; and from {}", others.join(", "))?;
    }
    for record in &rrset.records {
        say!("{}", print::record(record.owner.view(), record.ttl, record.rtype, &record.data))?;
        if let Some(Ok(address)) = Address::from_txt(&record.data).filter(|_| record.rtype == Rtype::TXT) {
            say!("; an IPREF address: gateway {}, reference {}", address.gateway(), address.reference())?;
        }
    }
    Ok(())
}

fn print_prefix(report: &prefix::Report) -> Outcome {
    say!("; {} has {}", report.prefix, counted(report.zone_names.len(), "zone name"))?;
    report.zone_names.iter().try_for_each(|name| say!("{name}"))?;
    list(
        "zone",
        report.zones.iter().map(|zone| format!("{} at {}, from {}", zone.name, zone.place, zone.file)),
    )?;
    list("pool", report.pools.iter())?;
    list("exclusion", report.exclusions.iter().map(|hole| format!("{} at {}", hole.addresses, hole.place)))?;
    list("delegation", report.delegations.iter())?;
    list("address", report.addresses.iter().take(MAX_SHOWN))?;
    if report.addresses.len() > MAX_SHOWN {
        say!("; more addresses are not shown; look up a longer prefix, or add --json")?;
    }
    Ok(())
}

fn list(kind: &str, mut lines: impl Iterator<Item = impl Display>) -> Outcome {
    lines.by_ref().take(MAX_SHOWN).try_for_each(|line| say!("; {kind}: {line}"))?;
    match lines.count() {
        0 => Ok(()),
        more => say!(
            "; {} not shown; look up a longer prefix, or add --json",
            counted(more, &format!("more {kind}"))
        ),
    }
}
