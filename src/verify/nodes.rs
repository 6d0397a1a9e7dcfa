//! Asks every address of a zone's name servers, and compares the answers with the files here.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::delegation::{Delegation, Server};
use super::finding::{Cause, Finding, Level, listed};
use super::node_list;
use super::probe::{MAX_SERVERS, Probe, Silence};
use super::sample::Sample;
use crate::dns::message::{Message, Rcode, flag};
use crate::dns::rrset::SoaNumbers;
use crate::dns::rrsig::Rrsig;
use crate::dns::{Name, Rrset, RrsetsBuf, Rtype, Time, layout, u16_at};
use crate::files::parallel::parallel_map;
use crate::keys::export::sign::implied_end;
use crate::keys::key::{Key, key_tag};
use crate::keys::keyring::{Keyring, Phase};
use crate::site::{Site, Zone};
use crate::zonefile::print;

/// How far a node's clock may differ from this host's at the moment when the keys change.
const SKEW: Duration = Duration::from_millis(500);
const KEYS: &str = "the key folder or the export";

pub struct Nodes {
    /// How many addresses answered for the zone.
    pub heard: usize,
    pub findings: Vec<Finding>,
    /// Why it is uncertain that every node has the current keys.
    pub doubt: Option<String>,
}

/// Checks the name servers in the zone's NS records, those in the parent's, and the `[[node]]` tables.
pub fn check(
    probe: &Probe,
    site: &Site,
    zone: &Zone,
    delegation: Option<&Delegation>,
    sample: Option<&Sample>,
) -> Nodes {
    let (hosts, mut seen) = (node_list::find(probe, zone, delegation), BTreeSet::new());
    let mut servers = node_list::servers(&hosts, &site.config.nodes);
    servers.retain(|server| seen.insert(server.endpoint()));
    let mut findings: Vec<_> =
        hosts.iter().filter_map(|host| Some(Cause::NoAddress.fault(host.gap()?))).collect();
    let visit =
        |server: &Server| Visit { probe, site, zone, server: *server }.run(sample).unwrap_or_else(Some);
    let mut heard = Vec::new();
    for (server, finding) in servers.iter().zip(parallel_map(&servers, MAX_SERVERS, visit)) {
        let cause = finding.as_ref().map(|finding| finding.cause);
        if !matches!(cause, Some(Cause::NoRoute | Cause::DeadNode | Cause::LameNode)) {
            heard.push(server.address);
        }
        let is_unlisted = !server.is_only_in_node_table
            && zone.serial().is_some()
            && zone.store.name_servers().all(|own| own != server.name);
        let proviso = if is_unlisted {
            ", unless it is an old server that will be removed from the parent's NS records"
        } else {
            ""
        };
        findings.extend(finding.map(|finding| Finding {
            address: Some(server.address),
            message: finding.message + proviso,
            ..finding
        }));
    }
    let unreached = hosts.iter().find(|host| !host.addresses.iter().any(|address| heard.contains(address)));
    let doubt = match findings.iter().find(|finding| finding.casts_doubt_on_keys()) {
        Some(finding) => Some(finding.message.clone()),
        None => unreached.map(|host| format!("this host has no route to any address of {}", host.name)),
    };
    Nodes { heard: heard.len(), findings, doubt }
}

struct Visit<'a> {
    probe: &'a Probe,
    site: &'a Site,
    zone: &'a Zone,
    server: Server,
}

/// One RRset as a node gave it.
struct Fetched {
    owner: Name,
    rtype: Rtype,
    /// In canonical form and order.
    records: Vec<Vec<u8>>,
    reply: Message,
    /// When the query was sent, and when the reply came.
    during: (Time, Time),
}

impl Fetched {
    /// The phases that a node with a good clock could have answered in.
    fn phases<'k>(&self, keyring: &'k Keyring) -> impl Iterator<Item = &'k Phase> {
        keyring.between(self.during.0 - SKEW, self.during.1 + SKEW).map(|(phase, _)| phase)
    }

    fn signatures(&self) -> impl Iterator<Item = Rrsig<'_>> {
        let records = self
            .reply
            .answer
            .iter()
            .filter(|record| (record.owner, record.rtype) == (self.owner, Rtype::RRSIG));
        records
            .filter_map(|record| Rrsig::parse(&record.data, self.during.1))
            .filter(|rrsig| rrsig.covered == self.rtype)
    }
}

impl Visit<'_> {
    /// The error is only the node's first fault, since one fault tends to cause others.
    fn run(&self, sample: Option<&Sample>) -> Result<Option<Finding>, Finding> {
        let (apex, server) = (self.zone.config.apex, self.server);
        let soa = self.fetch(apex, Rtype::SOA)?;
        let Some(numbers) = soa.records.first().and_then(|data| SoaNumbers::read(data)) else {
            return Err(self.lame("it has no SOA record"));
        };
        let mut advice = None;
        if let Some(keyring) = &self.zone.keyring {
            let keys = self.fetch(apex, Rtype::DNSKEY)?;
            self.same_keys(keyring, &keys)?;
            self.signed(&keys)?;
            advice = self.export(keyring, &keys)?;
        }
        self.signed(&soa)?;
        if let Some(sample) = sample {
            let answer = self.fetch(sample.owner, sample.rtype)?;
            if answer.records != sample.records {
                let [theirs, own] = [&answer.records, &sample.records]
                    .map(|records| listed(records.iter().map(|data| print::data(sample.rtype, data))));
                return Err(Cause::WrongAnswer.fault(format!(
                    "{server} answers {} {} with {theirs}, not {own}; {}",
                    sample.owner,
                    sample.rtype,
                    self.remedy("the site")
                )));
            }
            self.signed(&answer)?;
        }
        self.same_site()?;
        self.probe.ask_over_tcp(server.endpoint(), &apex, Rtype::SOA).map_err(|why| {
            Cause::NoTcp.fault(format!("{server} does not answer over TCP ({why}); open TCP port 53 to it"))
        })?;
        if let Some(keyring) = self.zone.keyring.as_ref().filter(|_| self.zone.static_cds_rrsets().is_empty())
        {
            // A stale CDS RRset breaks no answer, but it delays a rollover.
            let stale = self.same_keys(keyring, &self.fetch(apex, Rtype::CDS)?).err();
            advice = stale.map(|finding| Finding { level: Level::Advice, ..finding }).or(advice);
        }
        // Live changes can change the serial at any moment, so it is not compared then. `nibbled status` checks those
        // changes.
        let serial = self
            .zone
            .serial()
            .filter(|_| self.site.config.changes.is_none() || self.zone.config.upstream().is_some());
        Ok(advice.or(serial.filter(|own| *own != numbers.serial).map(|own| {
            Cause::SerialDiffers.advice(format!(
                "{server} has serial {}, and the copy here has {own}; if that lasts, update whichever is behind",
                numbers.serial
            ))
        })))
    }

    fn remedy(&self, what: &str) -> String {
        match self.site.config.nodes.is_empty() {
            true => format!("copy {what} to it, and reload it"),
            false => "run `nibbled push`".into(),
        }
    }

    /// Compares the node's site checksum with the local one. The check is skipped if a local file is broken, or if
    /// the server reports no checksum.
    fn same_site(&self) -> Result<(), Finding> {
        let (server, own) = (self.server, self.site.checksums.site);
        let status = self.probe.status(server.endpoint()).filter(|_| !self.site.lacks_data());
        let Some(theirs) = status.map(|status| status.site).filter(|theirs| *theirs != own) else {
            return Ok(());
        };
        Err(Cause::StaleSite.fault(format!(
            "{server} is stale: it serves other customers, records or rules than the files here have (its site checksum is \
             {theirs}, not {own}); {}",
            self.remedy("the site")
        )))
    }

    /// Advice if the node's export is about to end, and a fault if it has.
    fn export(&self, keyring: &Keyring, keys: &Fetched) -> Result<Option<Finding>, Finding> {
        let (validity, delay) = (self.zone.config.signature_validity, self.site.config.server.key_delay);
        let end = keys.signatures().filter_map(|rrsig| implied_end(keyring, rrsig, validity, delay)).min();
        let message = |verb, end| {
            format!("the export on {} {verb} at {end}; give it a new one, and reload it", self.server)
        };
        match end {
            Some(end) if end <= keys.during.1 => Err(Cause::ExportEnds.fault(message("ended", end))),
            end => Ok(end.map(|end| Cause::ExportEnds.advice(message("ends", end)))),
        }
    }

    fn lame(&self, why: &str) -> Finding {
        let server = self.server;
        Cause::LameNode.fault(format!(
            "{server} does not serve the zone ({why}); run `nibbled check` there, and reload it"
        ))
    }

    fn fetch(&self, owner: Name, rtype: Rtype) -> Result<Fetched, Finding> {
        let (server, asked) = (self.server, Time::now());
        let reply = self.probe.ask(server.endpoint(), &owner, rtype).map_err(|why| match why {
            Silence::NoRoute => Cause::NoRoute
                .advice(format!("{server} was not checked: {why}; check from a host that has a route")),
            Silence::Failed(_) => Cause::DeadNode
                .fault(format!("{server} does not answer ({why}); start it, or {}", server.removal_advice())),
        })?;
        match reply.rcode() {
            Rcode::NOERROR | Rcode::NXDOMAIN if reply.flags & flag::AA != 0 => {}
            Rcode::NOERROR | Rcode::NXDOMAIN => return Err(self.lame("its answer is not authoritative")),
            Rcode::SERVFAIL if rtype == Rtype::DNSKEY => {
                let message = format!(
                    "{server} cannot sign its DNSKEY set, perhaps because its export has ended; {}",
                    self.remedy(KEYS)
                );
                return Err(Cause::ExportEnds.fault(message));
            }
            rcode => return Err(self.lame(&format!("it answers {rcode}"))),
        }
        let records = reply.answer.iter().filter(|record| (record.owner, record.rtype) == (owner, rtype));
        let records: BTreeSet<_> = records.map(|record| layout::canonical(rtype, &record.data)).collect();
        Ok(Fetched {
            owner,
            rtype,
            records: records.into_iter().collect(),
            reply,
            during: (asked, Time::now()),
        })
    }

    /// `keys` is the DNSKEY or the CDS set.
    fn same_keys(&self, keyring: &Keyring, keys: &Fetched) -> Result<(), Finding> {
        let is_same = |phase: &Phase| {
            let own = phase.records.rrsets().get(keys.rtype);
            own.into_iter().flat_map(Rrset::records).eq(keys.records.iter().map(Vec::as_slice))
        };
        let (theirs, phase) = (keys.records.iter(), keyring.at(keys.during.1));
        match keys.rtype {
            _ if keys.phases(keyring).any(is_same) => Ok(()),
            Rtype::CDS => {
                Err(self.stale("has a CDS for", theirs.filter_map(|data| u16_at(data, 0)), &phase.offered))
            }
            _ => Err(self.stale("publishes", theirs.map(|data| key_tag(data)), &phase.published)),
        }
    }

    fn stale(&self, verb: &str, theirs: impl Iterator<Item = u16>, own: &[Arc<Key>]) -> Finding {
        let [theirs, own] =
            [theirs.collect::<BTreeSet<_>>(), own.iter().map(|key| key.tag).collect()].map(listed);
        Cause::StaleKeys.fault(format!(
            "{} has stale keys or a wrong clock: it {verb} {theirs}, and the schedule has {own}; {}",
            self.server,
            self.remedy(KEYS)
        ))
    }

    /// Checks that each key that should sign this RRset has a signature that is valid now.
    fn signed(&self, fetched: &Fetched) -> Result<(), Finding> {
        let Some(keyring) = &self.zone.keyring else { return Ok(()) };
        let (Fetched { owner, rtype, .. }, server, now) = (fetched, self.server, fetched.during.1);
        let tags: BTreeSet<_> = fetched.signatures().map(|rrsig| rrsig.tag).collect();
        let at_apex = *owner == self.zone.config.apex;
        let mut signers = fetched.phases(keyring).map(|phase| phase.signers(*rtype, at_apex));
        let Some(signers) =
            signers.find(|keys| keys.iter().map(|key| key.tag).collect::<BTreeSet<_>>() == tags)
        else {
            return Err(self.stale("signs with", tags.into_iter(), keyring.at(now).signers(*rtype, at_apex)));
        };
        let rrset = RrsetsBuf::sorted(*rtype, 0, fetched.records.iter().cloned());
        for key in signers {
            let is_good =
                |rrsig: &Rrsig<'_>| rrset.rrsets().any(|rrset| key.has_signed(owner.view(), rrset, *rrsig));
            let Some(rrsig) = fetched.signatures().find(is_good) else {
                let message = format!(
                    "{server} has a bad signature over {rtype} by key {}; {}",
                    key.tag,
                    self.remedy(KEYS)
                );
                return Err(Cause::BadSignature.fault(message));
            };
            if !(rrsig.inception..=rrsig.expiration).contains(&now) {
                return Err(Cause::BadSignature.fault(format!(
                    "{server} gives a signature that is valid only from {} to {}; set its clock",
                    rrsig.inception, rrsig.expiration
                )));
            }
        }
        Ok(())
    }
}
