//! `nibbled verify`.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ipnet::IpNet;
use serde::Serialize;

use super::keys::zones::some_of;
use super::outcome::{Failure, Outcome, counted, failure, say_json};
use super::progress::Progress;
use super::resolver::ResolverOption;
use crate::config::selection::named_zones;
use crate::dns::Name;
use crate::dns::reverse::{ZoneName, parse_subject};
use crate::files::parallel::parallel_map;
use crate::keys::folder::KeyFolder;
use crate::server::config_source::ConfigSource;
use crate::site::{Site, Zone};
use crate::verify::customer::{Trace, Tracer};
use crate::verify::finding::Finding;
use crate::verify::probe::Probe;
use crate::verify::verdict::{Verdict, ZONES_AT_ONCE, verify};

/// Check from outside that the zones work: at their parents, at every node, and through a resolver
///
/// Compares each parent's NS and DS records, and each node's keys, signatures and answers, with this host's files. Then
/// resolves a sample PTR record and its forward record. A fault gives exit status 1; advice does not.
///
/// Given an address, or a prefix that is not a zone of this site, it traces that customer's reverse DNS instead. It
/// checks the nodes, the customer's own servers and DS, the resolver's answer and the forward record, and says who must
/// fix each fault.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled verify\n  nibbled verify 2001:db8::/32 --resolver 192.0.2.53 --json\n  nibbled verify 192.0.2.25"
)]
pub struct Verify {
    /// Zones by name or prefix, or a customer's address or prefix [default: all zones]
    #[arg(value_name = "ZONE|ADDRESS|PREFIX", value_parser = parse_subject)]
    zones: Vec<ZoneName>,

    #[command(flatten)]
    resolver: ResolverOption,

    /// Print one JSON object, for monitoring
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'v> {
    ok: bool,
    zones: Vec<ZoneReport<'v>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    customers: Vec<CustomerReport<'v>>,
}

#[derive(Serialize)]
struct CustomerReport<'v> {
    ok: bool,
    #[serde(flatten)]
    trace: &'v Trace,
}

#[derive(Serialize)]
struct ZoneReport<'v> {
    zone: String,
    ok: bool,
    nodes: usize,
    validated: bool,
    findings: &'v [Finding],
}

impl Verify {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let site = source.site(false)?;
        let (mut names, mut customers) = (Vec::new(), Vec::new());
        for name in &self.zones {
            match name {
                ZoneName::Prefix(prefix) if site.config.zones_named(name).is_empty() => {
                    customers.push(*prefix)
                }
                _ => names.push(name.clone()),
            }
        }
        let named = if names.is_empty() && !customers.is_empty() {
            Vec::new()
        } else {
            named_zones(&site.config, &names)?
        };
        let zones: Vec<&Zone> =
            named.iter().filter_map(|zone| site.zones.get(zone.apex.view()).map(AsRef::as_ref)).collect();
        let keyless: Vec<_> = zones.iter().filter(|zone| zone.lacks_keys() && !zone.held_back.keys).collect();
        if !keyless.is_empty() {
            let folder = KeyFolder::of(&site.config)?;
            keyless.iter().for_each(|zone| tell!("{}", folder.no_key(&zone.config)));
        }
        let (probe, done) = (self.resolver.probe()?, AtomicUsize::new(0));
        let is_watched = std::io::stderr().is_terminal() && !zones.is_empty();
        self.progress(is_watched, 0, zones.len());
        let verdicts = parallel_map(&zones, ZONES_AT_ONCE, |zone| {
            let verdict = verify(&probe, &site, zone);
            self.progress(is_watched, done.fetch_add(1, Relaxed) + 1, zones.len());
            (zone.config.apex, verdict)
        });
        let traces = follow(&probe, &site, &customers)?;
        if self.json {
            print_json(&verdicts, &traces)
        } else {
            print_lines(&verdicts).and_then(|()| print_traces(&traces))
        }?;
        let at_fault =
            traces.iter().flat_map(|trace| &trace.findings).filter(|blame| blame.finding.is_fault());
        let parties: std::collections::BTreeSet<_> = at_fault.map(|blame| blame.party.name()).collect();
        match verdicts.iter().filter(|(_, verdict)| !verdict.is_healthy()).count() {
            0 if parties.is_empty() => Ok(()),
            _ if self.json => Err(Failure::Told),
            0 => Err(failure(format_args!(
                "the fault is with the {}",
                Vec::from_iter(parties).join(" and the ")
            ))),
            faulty => Err(failure(format_args!("faults in {faulty} of {}", counted(zones.len(), "zone")))),
        }
    }

    /// On a terminal, one line is updated in place. Otherwise a line is printed after each tenth of the zones.
    fn progress(&self, is_watched: bool, done: usize, all: usize) {
        let line = format!("checked {done} of {}", counted(all, "zone"));
        if is_watched {
            tell!("\x1b[K{}\x1b[A", if done < all { &line } else { "" });
        } else if !self.json && done > 0 && (done == all || done.is_multiple_of(all.div_ceil(10).max(10))) {
            tell!("{line}");
        }
    }
}

fn follow(probe: &Probe, site: &Site, customers: &[IpNet]) -> Outcome<Vec<Trace>> {
    let (mut follower, mut all) = (Tracer::new(probe, site), Vec::new());
    for prefix in customers {
        let progress = Progress::new();
        progress.show(format!("following {prefix}"));
        let (traces, has_more) = follower.follow(*prefix)?;
        drop(progress);
        if has_more {
            tell!(
                "note: only the first {} names and delegations of {prefix} are checked; give a longer prefix for others",
                traces.len()
            );
        }
        all.extend(traces);
    }
    Ok(all)
}

fn print_traces(traces: &[Trace]) -> Outcome {
    for Trace { subject, steps, findings, .. } in traces {
        steps.iter().try_for_each(|step| say!("ok: {subject}: {step}"))?;
        for blame in findings {
            let level = if blame.finding.is_fault() { "fault" } else { "advice" };
            say!("{level}: {subject}: for the {}: {}", blame.party.name(), blame.finding.message)?;
        }
    }
    Ok(())
}

fn print_json(verdicts: &[(Name, Verdict)], traces: &[Trace]) -> Outcome {
    let zones = verdicts.iter().map(|(apex, verdict)| ZoneReport {
        zone: apex.to_string(),
        ok: verdict.is_healthy(),
        nodes: verdict.nodes,
        validated: verdict.is_validated,
        findings: &verdict.findings,
    });
    let ok = verdicts.iter().all(|(_, verdict)| verdict.is_healthy()) && traces.iter().all(Trace::is_healthy);
    let customers = traces.iter().map(|trace| CustomerReport { ok: trace.is_healthy(), trace }).collect();
    let report = Report { ok, zones: zones.collect(), customers };
    say_json(&report)
}

/// Prints the zones that have no fault, and then each finding once, with the zones that it applies to.
fn print_lines(verdicts: &[(Name, Verdict)]) -> Outcome {
    let mut findings = std::collections::BTreeMap::<_, Vec<_>>::new();
    for (apex, verdict) in verdicts {
        if verdict.is_healthy() {
            let how = if verdict.is_validated { "validates" } else { "resolves" };
            say!("ok: {apex} is delegated, answers at {} and {how}", counted(verdict.nodes, "node"))?;
        }
        verdict.findings.iter().for_each(|finding| findings.entry(finding).or_default().push(*apex));
    }
    findings.iter().try_for_each(|(finding, zones)| {
        say!(
            "{}: {}: {}",
            if finding.is_fault() { "fault" } else { "advice" },
            some_of(zones),
            finding.message
        )
    })
}
