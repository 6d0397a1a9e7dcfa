//! Whether a zone works from outside: at its parent, at its nodes, and through a resolver.

use std::net::IpAddr;

use super::delegation::Delegation;
use super::finding::{Cause, Finding, Level, listed};
use super::probe::Probe;
use super::sample::Sample;
use super::{nodes, overdue, parent};
use crate::dns::message::{Message, flag};
use crate::dns::{Name, Rtype, Time, layout};
use crate::site::{Site, Zone, checks};
use crate::zonefile::print;

/// How many zones are checked at once.
pub const ZONES_AT_ONCE: usize = 16;

#[derive(Default)]
pub struct Verdict {
    /// The faults first.
    pub findings: Vec<Finding>,
    /// How many addresses answered for the zone.
    pub nodes: usize,
    /// Whether the resolver validated the sample.
    pub is_validated: bool,
}

impl Verdict {
    pub fn is_healthy(&self) -> bool {
        !self.findings.iter().any(Finding::is_fault)
    }
}

pub fn verify(probe: &Probe, site: &Site, zone: &Zone) -> Verdict {
    let only = |finding| Verdict { findings: vec![finding], ..Verdict::default() };
    if zone.is_broken() {
        let message =
            "its file or its keys cannot be loaded here, so it was not checked; see `nibbled check`";
        return only(Cause::NotLoaded.fault(message.into()));
    }
    let delegation = match Delegation::find(probe, site, zone) {
        Err(why) => {
            let message =
                format!("cannot find the parent's servers: {why}; try another resolver with --resolver");
            return only(Cause::ParentUnknown.fault(message));
        }
        Ok(found) if found.referrals.is_empty() => {
            let (parent, unheard) = (found.parent, listed(found.unheard));
            let message =
                format!("no server of the parent, {parent}, answers: {unheard}; let this host reach port 53");
            return only(Cause::ParentUnreachable.fault(message));
        }
        Ok(found) if found.is_missing() => return only(parent::not_delegated(&found.parent)),
        Ok(found) => found,
    };
    let sample = Sample::of(site, zone, Time::now());
    let nodes = nodes::check(probe, site, zone, Some(&delegation), sample.as_ref());
    let mut verdict = Verdict {
        findings: parent::findings(zone, &delegation, &nodes, Time::now()),
        nodes: nodes.heard,
        is_validated: false,
    };
    verdict.findings.extend(nodes.findings);
    if nodes.heard == 0 {
        let unchecked = verdict.findings.iter_mut().filter(|finding| finding.cause == Cause::NoRoute);
        unchecked.for_each(|finding| finding.level = Level::Fault);
    }
    match sample {
        Some(sample) => {
            // After an earlier fault, a failure at the resolver would only be a symptom of that fault.
            if verdict.is_healthy() {
                let found = resolved(probe, zone, &sample);
                verdict.is_validated = found.is_none() && zone.config.dnssec;
                verdict.findings.extend(found);
            }
            verdict.findings.extend(sample.forward.and_then(|(host, address)| forward(probe, site, &host, address)));
        }
        None => verdict.findings.push(Cause::NoCopy.advice(
            "there is no copy of the zone here, so its NS records and answers were not compared; check on a node".into(),
        )),
    }
    let (server, now) = (&site.config.server, Time::now());
    let of_export =
        checks::unsigned_request(server, zone, now).or_else(|| checks::export_end(server, zone, now));
    verdict.findings.extend(of_export.map(|problem| match problem.is_error {
        true => Cause::ExportEnds.fault(problem.cause),
        false => Cause::ExportEnds.advice(problem.cause),
    }));
    verdict.findings.extend(overdue::rollover(site, zone, nodes.doubt.as_deref(), Time::now()));
    verdict.findings.sort();
    verdict
}

/// Describes what the resolver returned instead of the expected answer.
pub(super) fn describe_wrong_reply(reply: &Result<Message, String>, name: &Name, rtype: Rtype) -> String {
    match reply {
        Ok(reply) if reply.answers(*name, rtype).next().is_some() => {
            format!(
                "the resolver has {}",
                listed(reply.answers(*name, rtype).map(|record| print::data(rtype, &record.data)))
            )
        }
        Ok(reply) => format!("the resolver answers {} with no record", reply.rcode()),
        Err(why) => why.clone(),
    }
}

fn resolved(
    probe: &Probe,
    zone: &Zone,
    Sample { owner, entry, rtype, records, .. }: &Sample,
) -> Option<Finding> {
    let reply = probe.validated(entry, *rtype);
    let is_right = |reply: &&Message| {
        let found: Vec<_> =
            reply.answers(*entry, *rtype).map(|record| layout::canonical(*rtype, &record.data)).collect();
        found.len() == records.len() && records.iter().all(|data| found.contains(data))
    };
    let Some(right) = reply.as_ref().ok().filter(is_right) else {
        let remedy = match entry == owner {
            true => "if you changed something, wait for its TTL to expire or flush the resolver; if not, check the zones above".into(),
            false => format!("check that the parent has a CNAME from that name to {owner}"),
        };
        let message = format!(
            "{entry} {rtype} does not resolve: {}; {remedy}",
            describe_wrong_reply(&reply, entry, *rtype)
        );
        return Some(Cause::Unresolved.fault(message));
    };
    (zone.config.dnssec && right.flags & flag::AD == 0).then(|| {
        Cause::NotValidated.advice(
            "the resolver did not validate the answer; use --resolver to name a validating resolver, and check that each zone above has a DS"
                .into(),
        )
    })
}

/// Whether the host name of a PTR leads back to its address.
fn forward(probe: &Probe, site: &Site, host: &Name, address: IpAddr) -> Option<Finding> {
    let rtype = layout::address_type(address);
    let reply = probe.validated(host, rtype);
    if reply
        .as_ref()
        .is_ok_and(|reply| reply.answers(*host, rtype).any(|r| layout::address(&r.data) == Some(address)))
    {
        return None;
    }
    let holder = site.zone_for(host.view(), rtype);
    let missing =
        holder.and_then(|zone| Delegation::find(probe, site, zone).ok().filter(Delegation::is_missing));
    let holder = holder.map(|zone| zone.config.apex);
    let undelegated = holder.zip(missing.map(|found| found.parent));
    Some(match (undelegated, holder) {
        (Some((apex, parent)), _) => Cause::ForwardNotDelegated.fault(format!(
            "its host names do not resolve back to their addresses, since the forward zone {apex} is not delegated; give the parent, {parent}, that zone's NS and DS records"
        )),
        (None, holder) => {
            let remedy = holder.map_or("serve the pool's host names, or give it `direction = \"reverse\"`".into(), |apex| {
                format!("see `nibbled verify {}`", apex.view().bare())
            });
            let why = describe_wrong_reply(&reply, host, rtype);
            Cause::ForwardUnresolved.fault(format!("the host name {host} does not lead back to {address}: {why}; {remedy}"))
        }
    })
}
