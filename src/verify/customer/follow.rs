//! Checks each step from an address to its name and back, and says who must fix each failure.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::path::{Hop, Path};
use super::servers::Delegated;
use super::trace::{Party, Trace};
use crate::changes::provision::inside::{Inside, What};
use crate::changes::provision::{Lookup, Scope};
use crate::config::client::{ClientConfig, addresses_of};
use crate::dns::message::flag;
use crate::dns::{Name, Rtype, Span, Time, layout};
use crate::files::Problem;
use crate::files::parallel::parallel_map;
use crate::site::{Site, Zone};
use crate::verify::answer::Answer;
use crate::verify::delegation::{Delegation, Server};
use crate::verify::finding::{Cause, Finding, Level, listed};
use crate::verify::node_list;
use crate::verify::probe::{MAX_SERVERS, Probe};
use crate::verify::verdict::{describe_wrong_reply, verify};

/// The most named addresses and delegations that are checked in one prefix.
pub const MAX_FOLLOWED: usize = 32;
/// The most names that are checked for one address.
const MAX_NAMES: usize = 8;

pub struct Tracer<'f> {
    probe: &'f Probe,
    site: &'f Site,
    everything: ClientConfig,
    /// For each zone checked so far, its findings and the nodes that have no finding.
    zones: HashMap<Name, (Vec<Finding>, Vec<Server>)>,
}

impl<'f> Tracer<'f> {
    pub fn new(probe: &'f Probe, site: &'f Site) -> Self {
        Self { probe, site, everything: ClientConfig::unrestricted(String::new()), zones: HashMap::new() }
    }

    /// Returns one trace for a single address. For a prefix, returns a trace for each of its first [`MAX_FOLLOWED`]
    /// named addresses and delegations, or one trace for a sample address if it has none. The flag says whether the
    /// prefix has more than were traced.
    pub fn follow(&mut self, prefix: IpNet) -> Result<(Vec<Trace>, bool), Problem> {
        let (site, now, span) = (self.site, Time::now(), Span::from(prefix));
        let unserved = || Problem::new(format_args!("no reverse zone of this site holds {prefix}"));
        if span.last_offset() == 0 {
            let path = Path::of_address(site, span.first(), now).ok_or_else(unserved)?;
            return Ok((vec![self.trace(&path, Some(span.first()))], false));
        }
        let inside = Inside::new(Scope::new(site, &self.everything), prefix)
            .map_err(|refusal| Problem::new(refusal.reason))?;
        // An RFC 2317 delegation has an alias for each of up to 255 addresses.
        let (items, rest) = inside.page(span.first(), MAX_FOLLOWED * 256);
        let mut paths: Vec<_> = (items.iter())
            .filter_map(|item| match &item.what {
                What::Address => Some((Path::of_address(site, item.first, now)?, item.first)),
                What::Delegation(cut) => Some((Path::of_name(site, Name::from_wire(cut)?, now)?, item.first)),
            })
            .collect();
        let mut cuts = HashSet::new();
        paths.retain(|(path, _)| {
            path.cut().map_or(!matches!(path.end().answer, Answer::NoRecord), |cut| cuts.insert(*cut))
        });
        if paths.is_empty() {
            let mut pooled =
                site.synth.pools.overlapping(span).flat_map(|pool| site.synth.pools.samples(pool, span));
            let sample = pooled.next().map_or(span.first(), |(address, _)| address);
            paths.push((Path::of_address(site, sample, now).ok_or_else(unserved)?, sample));
        }
        let traces = paths
            .iter()
            .take(MAX_FOLLOWED)
            .map(|(path, address)| self.trace(path, path.cut().is_none().then_some(*address)));
        Ok((traces.collect(), rest.is_some() || paths.len() > MAX_FOLLOWED))
    }

    /// Without an address, the path ends at a delegation, which is checked as a whole.
    fn trace(&mut self, path: &Path<'_>, address: Option<IpAddr>) -> Trace {
        let of_cut = |cut: &Name| {
            addresses_of(cut.view(), &self.site.classless).map_or(cut.to_string(), |span| span.to_string())
        };
        let subject =
            address.map(|address| address.to_string()).or(path.cut().map(of_cut)).unwrap_or_default();
        let mut trace = Trace { subject, ..Trace::default() };
        path.hops.iter().for_each(|hop| self.at_nodes(hop, &mut trace));
        let end = path.end();
        match &end.answer {
            _ if end.zone.is_broken() => return trace,
            Answer::NoName | Answer::NoRecord => {
                let subject = &trace.subject;
                let message = format!("{subject} has no name here; `nibbled lookup {subject}` says why");
                trace.blame(Party::Operator, Cause::NoName.fault(message));
                return trace;
            }
            Answer::Delegated(cut) => {
                Delegated::new(self.probe, end, cut).check(address.is_some(), &mut trace)
            }
            Answer::Records(_) | Answer::Redirected(_) => {}
        }
        match address {
            Some(address) => {
                let names = self.resolve(path, &path.entry, Rtype::PTR, &mut trace);
                trace.names = names.iter().map(Name::to_string).collect();
                names.iter().take(MAX_NAMES).for_each(|name| self.forward(name, address, &mut trace));
            }
            None => drop(self.resolve(path, path.cut().unwrap_or(&path.entry), Rtype::NS, &mut trace)),
        }
        trace
    }

    /// Adds the zone's own faults to the trace, and checks that each node gives the same answer as the local files.
    fn at_nodes(&mut self, Hop { zone, name, answer }: &Hop<'_>, trace: &mut Trace) {
        let (probe, site) = (self.probe, self.site);
        let (findings, nodes) =
            self.zones.entry(zone.config.apex).or_insert_with(|| check_zone(probe, site, zone));
        for finding in findings.iter().cloned() {
            let party = match finding.cause {
                Cause::ParentUnreachable => Party::Parent,
                Cause::ParentUnknown => Party::Resolver,
                _ => Party::Operator,
            };
            trace.blame(
                party,
                Finding {
                    message: format!("{}: {}", zone.config.apex.view().bare(), finding.message),
                    ..finding
                },
            );
        }
        let mut questions = vec![(name, Rtype::PTR, answer.clone())];
        if let Answer::Delegated(cut) = answer {
            let (view, _) = site.view(zone, Time::now());
            questions.extend(
                [Rtype::NS, Rtype::DS]
                    .map(|rtype| (&**cut, rtype, Answer::of_zone(&view, cut.view(), rtype))),
            );
        }
        let differs = |node: &Server| {
            questions.iter().find_map(|(name, rtype, own)| {
                let reply = probe.ask(node.endpoint(), name, *rtype).map_err(|silence| silence.to_string());
                let theirs = match reply.and_then(|reply| Answer::of_reply(&reply, name, *rtype)) {
                    // With compact denial, a missing name looks like one that has no such record.
                    Ok(theirs)
                        if theirs == *own || (&theirs, own) == (&Answer::NoRecord, &Answer::NoName) =>
                    {
                        return None;
                    }
                    Ok(theirs) => listed(theirs.values(*rtype)),
                    Err(why) => format!("nothing ({why})"),
                };
                let message = format!(
                    "{node} answers {name} {rtype} with {theirs}, not {}; see `nibbled status`",
                    listed(own.values(*rtype))
                );
                Some(Finding { address: Some(node.address), ..Cause::WrongAnswer.fault(message) })
            })
        };
        let wrong: Vec<_> = parallel_map(nodes, MAX_SERVERS, differs).into_iter().flatten().collect();
        let (right, all) = (nodes.len() - wrong.len(), nodes.len());
        if !matches!(answer, Answer::NoName | Answer::NoRecord) {
            let (apex, values) = (zone.config.apex, listed(answer.values(Rtype::PTR)));
            trace.steps.push(match right {
                0 => format!("the files here give {values}, though no node was seen to serve that"),
                _ => format!("the zone {apex} answers with {values}, at {right} of {all} nodes"),
            });
        }
        wrong.into_iter().for_each(|finding| trace.blame(Party::Operator, finding));
    }

    /// The names that the resolver gives. Its failure is a finding only if no earlier fault explains it.
    fn resolve(&self, path: &Path<'_>, name: &Name, rtype: Rtype, trace: &mut Trace) -> Vec<Name> {
        let reply = self.probe.validated(name, rtype);
        let records = reply.iter().flat_map(|reply| reply.answers(*name, rtype));
        let names: Vec<_> = records.filter_map(|record| layout::target(rtype, &record.data)).collect();
        let expected = match &path.end().answer {
            Answer::Records(own) if own.rtype == rtype => Some(own.targets().collect::<HashSet<_>>()),
            _ => None,
        };
        if !names.is_empty() && expected.as_ref().is_none_or(|own| *own == names.iter().copied().collect()) {
            let how = if reply.is_ok_and(|reply| reply.flags & flag::AD != 0) {
                "validates it"
            } else {
                "does not validate it"
            };
            let what = if rtype == Rtype::NS { "the name servers " } else { "" };
            trace.steps.push(format!("the resolver gives {what}{}, and {how}", listed(&names)));
        } else if trace.is_healthy() {
            let is_bogus = reply.is_err() && self.probe.resolve(name, rtype).is_ok();
            let is_lost = trace.findings.iter().any(|blame| blame.finding.cause == Cause::ParentUnknown);
            let (party, remedy) = match (expected.is_some(), is_bogus, path.cut()) {
                (_, false, _) if is_lost => (
                    Party::Resolver,
                    "it does not lead to the parent's servers either, so try another with --resolver",
                ),
                (true, true, _) => {
                    (Party::Operator, "it works without validation, so check the DS of each zone above")
                }
                (false, true, _) => {
                    (Party::Customer, "it works without validation, so the customer's signatures are wrong")
                }
                (false, false, None) => {
                    (Party::Customer, "the alias leads to a name that the customer has to serve")
                }
                (_, false, _) => (
                    Party::Resolver,
                    "the servers answer correctly, so wait for the TTL to expire or flush the resolver",
                ),
            };
            let message = format!(
                "{name} {rtype} does not resolve: {}; {remedy}",
                describe_wrong_reply(&reply, name, rtype)
            );
            trace.blame(party, Cause::Unresolved.fault(message));
        }
        names
    }

    fn forward(&self, host: &Name, address: IpAddr, trace: &mut Trace) {
        let rtype = layout::address_type(address);
        let reply = self.probe.validated(host, rtype);
        if reply
            .iter()
            .flat_map(|reply| reply.answers(*host, rtype))
            .any(|record| layout::address(&record.data) == Some(address))
        {
            return trace.steps.push(format!("{host} leads back to {address}"));
        }
        let (party, remedy) = match Scope::new(self.site, &self.everything).look_up(host.view()) {
            Lookup::Unserved | Lookup::Delegated { .. } => {
                (Party::Customer, format!("whoever runs that name's zone must add the {rtype} record"))
            }
            Lookup::Records(..) | Lookup::Alias(..) => {
                (Party::Operator, format!("see `nibbled lookup {host} {rtype}`"))
            }
        };
        let message = format!(
            "the host name {host} does not lead back to {address}: {}; {remedy}",
            describe_wrong_reply(&reply, host, rtype)
        );
        trace.blame(party, Cause::ForwardUnresolved.fault(message));
    }
}

/// The zone's findings that can affect a customer, and the nodes that none of those findings is about.
fn check_zone(probe: &Probe, site: &Site, zone: &Zone) -> (Vec<Finding>, Vec<Server>) {
    let mut findings = verify(probe, site, zone).findings;
    // These findings are about the zone's sample query, not about this customer.
    findings.retain(|finding| {
        !matches!(finding.cause, Cause::Unresolved | Cause::ForwardNotDelegated | Cause::ForwardUnresolved)
    });
    let is_left_out = |node: &Server| findings.iter().any(|finding| finding.address == Some(node.address));
    let hosts = node_list::find(probe, zone, Delegation::find(probe, site, zone).ok().as_ref());
    let mut nodes = node_list::servers(&hosts, &site.config.nodes);
    nodes.retain(|node| !is_left_out(node) && !zone.is_broken());
    findings.retain(Finding::is_fault);
    // The customer's name still resolves despite these findings, so they are only advice.
    for finding in findings
        .iter_mut()
        .filter(|own| matches!(own.cause, Cause::NoDs | Cause::ParentUnknown | Cause::RolloverHeld))
    {
        finding.level = Level::Advice;
    }
    (findings, nodes)
}
