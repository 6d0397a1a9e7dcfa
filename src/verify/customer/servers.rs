//! Asks the servers that a customer's prefix is delegated to, and compares their keys with the DS here.

use std::collections::BTreeSet;

use super::path::Hop;
use super::trace::{Party, Trace};
use crate::dns::message::Message;
use crate::dns::rrsig::Rrsig;
use crate::dns::{Name, Rrset, Rtype, Time, layout, u16_at};
use crate::files::parallel::parallel_map;
use crate::keys::key::{is_ds_of, key_tag};
use crate::verify::answer::Answer;
use crate::verify::delegation::Server;
use crate::verify::finding::{Cause, Finding, listed};
use crate::verify::probe::{MAX_SERVERS, Probe, Silence};

/// A customer's zone, as the site delegates it.
pub struct Delegated<'d> {
    probe: &'d Probe,
    hop: &'d Hop<'d>,
    cut: &'d Name,
    ds: Option<Rrset<'d>>,
}

impl<'d> Delegated<'d> {
    pub fn new(probe: &'d Probe, hop: &'d Hop<'d>, cut: &'d Name) -> Self {
        Self { probe, hop, cut, ds: hop.zone.layers().glue(cut.view()).get(Rtype::DS) }
    }

    /// With `wants_name`, each server must also have a PTR record for the address.
    pub fn check(&self, wants_name: bool, trace: &mut Trace) {
        let servers = self.servers(trace);
        let visits = parallel_map(&servers, MAX_SERVERS, |server| self.visit(server, wants_name));
        let mut answers = BTreeSet::new();
        for (server, visit) in servers.iter().zip(visits) {
            let located = |finding| Finding { address: Some(server.address), ..finding };
            match visit {
                Ok(Visit { names, advice }) => {
                    let keys = if self.ds.is_some() { ", with a key that the DS names" } else { "" };
                    trace.steps.push(format!("the customer's server {server} serves {}{keys}", self.cut));
                    answers.extend(names);
                    advice.into_iter().for_each(|advice| trace.blame(Party::Customer, advice));
                }
                Err(finding) if finding.cause == Cause::NoRoute => {
                    trace.blame(Party::Operator, located(finding))
                }
                Err(finding) => trace.blame(Party::Customer, located(finding)),
            }
        }
        if answers.len() > 1 {
            let message = format!(
                "the customer's servers give different names: {}",
                Vec::from_iter(answers).join(" and ")
            );
            trace.blame(Party::Customer, Cause::WrongAnswer.fault(message));
        }
    }

    fn servers(&self, trace: &mut Trace) -> Vec<Server> {
        let (layers, mut servers) = (self.hop.zone.layers(), Vec::new());
        let names: Vec<_> = layers
            .glue(self.cut.view())
            .get(Rtype::NS)
            .into_iter()
            .flat_map(layout::targets)
            .take(MAX_SERVERS)
            .collect();
        for (name, (found, fault)) in
            names.iter().zip(parallel_map(&names, MAX_SERVERS, |name| self.probe.addresses(name)))
        {
            let glue = name
                .view()
                .is_within(self.cut.view())
                .then(|| layers.glue(name.view()).rrsets())
                .into_iter()
                .flatten();
            let glue =
                glue.filter(|rrset| matches!(rrset.rtype, Rtype::A | Rtype::AAAA)).flat_map(Rrset::records);
            let addresses: BTreeSet<_> =
                glue.filter_map(layout::address).take(MAX_SERVERS).chain(found).collect();
            if addresses.is_empty() {
                let why =
                    fault.map_or("has no address".into(), |fault| format!("cannot be looked up ({fault})"));
                let (party, cause, remedy) = if self.probe.is_resolver_silent() {
                    (Party::Resolver, Cause::Unresolved, "try another resolver with --resolver")
                } else {
                    (
                        Party::Customer,
                        Cause::NoAddress,
                        "the customer must give it an address, or name another server",
                    )
                };
                trace.blame(party, cause.fault(format!("the customer's name server {name} {why}; {remedy}")));
            }
            servers.extend(addresses.into_iter().map(|address| Server::new(*name, address)));
        }
        servers
    }

    /// The error is only the server's first fault, since one fault tends to cause others.
    fn visit(&self, server: &Server, wants_name: bool) -> Result<Visit, Finding> {
        let (cut, ask) = (self.cut, |name, rtype| self.ask(server, name, rtype));
        if !matches!(ask(cut, Rtype::SOA)?.0, Answer::Records(soa) if soa.rtype == Rtype::SOA) {
            return Err(self.lame(server, "it has no SOA record there"));
        }
        let (keys, reply) = ask(cut, Rtype::DNSKEY)?;
        let keys = if let Answer::Records(keys) = keys { keys.data } else { Vec::new() };
        self.ds.iter().try_for_each(|ds| self.check_keys(server, *ds, &keys, &reply))?;
        let advice = (self.ds.is_none() && !keys.is_empty()).then(|| {
            Cause::NoDs.advice(format!("the customer signs {cut}, but there is no DS here, so nothing is validated; ask the customer for it"))
        });
        let name = &self.hop.name;
        let names = match wants_name.then(|| ask(name, Rtype::PTR)).transpose()? {
            Some((Answer::NoName | Answer::NoRecord, _)) => {
                let message = format!(
                    "the customer's server {server} has no PTR record at {name}; the customer must add one"
                );
                return Err(Cause::NoName.fault(message));
            }
            answer => answer.map(|(answer, _)| answer.values(Rtype::PTR).join(", ")),
        };
        Ok(Visit { names, advice })
    }

    fn ask(&self, server: &Server, name: &Name, rtype: Rtype) -> Result<(Answer, Message), Finding> {
        let reply = self.probe.ask(server.endpoint(), name, rtype).map_err(|silence| match silence {
            Silence::NoRoute => Cause::NoRoute.advice(format!("the customer's server {server} was not checked: {silence}")),
            Silence::Failed(why) => Cause::DeadServer.fault(format!(
                "the customer's server {server} does not answer ({why}); the customer must start it, or open port 53 to it"
            )),
        })?;
        Ok((Answer::of_reply(&reply, name, rtype).map_err(|why| self.lame(server, &why))?, reply))
    }

    fn lame(&self, server: &Server, why: &str) -> Finding {
        Cause::LameServer.fault(format!(
            "the customer's server {server} does not serve {} ({why}); the customer must give it a zone of exactly that name",
            self.cut
        ))
    }

    /// Checks that a key named by the DS has a current RRSIG over the DNSKEY RRset. Verifying the signature itself is
    /// left to the resolver, which supports more algorithms.
    fn check_keys(
        &self,
        server: &Server,
        ds: Rrset<'_>,
        keys: &[Vec<u8>],
        reply: &Message,
    ) -> Result<(), Finding> {
        let (cut, now) = (self.cut, Time::now());
        let named = keys.iter().filter(|key| ds.records().any(|data| is_ds_of(data, cut.view(), key)));
        let named: Vec<_> = named.map(|key| key_tag(key)).collect();
        let rrsigs = reply
            .answer
            .iter()
            .filter(|record| record.rtype == Rtype::RRSIG)
            .filter_map(|record| Rrsig::parse(&record.data, now));
        let rrsigs: Vec<_> =
            rrsigs.filter(|rrsig| rrsig.covered == Rtype::DNSKEY && named.contains(&rrsig.tag)).collect();
        let Some(latest) = rrsigs.iter().max_by_key(|rrsig| rrsig.expiration) else {
            let layers = self.hop.zone.layers();
            let place = layers
                .place(layers.glue(cut.view()), Rtype::DS)
                .map(|place| format!(" at {place}"))
                .unwrap_or_default();
            let theirs = match keys {
                [] => "does not sign the zone".into(),
                _ if named.is_empty() => {
                    format!("has no such key, only {}", listed(keys.iter().map(|key| key_tag(key))))
                }
                _ => "does not sign its DNSKEY set with that key".into(),
            };
            let tags = listed(ds.records().filter_map(|data| u16_at(data, 0)));
            return Err(Cause::WrongDs.fault(format!(
                "wrong DS: the DS{place} is for key {tags}, and the customer's server {server} {theirs}; get the right DS from the customer, or remove it"
            )));
        };
        if rrsigs.iter().any(|rrsig| rrsig.inception <= now && now <= rrsig.expiration) {
            return Ok(());
        }
        Err(Cause::BadSignature.fault(format!(
            "the signature on the keys of the customer's server {server} is valid only from {} to {}; the customer must sign the zone again",
            latest.inception, latest.expiration
        )))
    }
}

struct Visit {
    /// The server's PTR answer for the address, as text.
    names: Option<String>,
    advice: Option<Finding>,
}
