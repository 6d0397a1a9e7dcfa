//! Asks a zone's parent for its DS, and each node for its keys and its clock. Callers decide what the answers mean.

use data_encoding::HEXLOWER;

use super::delegation::{Delegation, Server};
use super::node_list;
use super::probe::{MAX_SERVERS, Probe, Silence};
use crate::config::zone::Denial;
use crate::dns::message::{Message, Rcode, flag};
use crate::dns::rrsig::{self, Rrsig};
use crate::dns::time::HOUR;
use crate::dns::{Name, RrsetsBuf, Rtype, Time, layout, u16_at, u32_at};
use crate::files::parallel::parallel_map;
use crate::files::secret::random;
use crate::keys::key::KeyId;
use crate::keys::keyring::Keyring;
use crate::keys::served::{Served, sorted};
use crate::site::{Site, Zone};
use crate::zone::validate::DELETE_REQUESTS;

pub struct Observation {
    /// The error says why the parent's servers are not known.
    pub parent: Result<Delegation, String>,
    /// Each address of each node.
    pub visits: Vec<(Server, Result<Answer, Silence>)>,
    /// A message for each name server whose addresses could not all be found.
    pub gaps: Vec<String>,
}

pub struct Answer {
    pub served: Served,
    /// By how many seconds the node's clock is ahead of this host's, if its replies reveal that.
    pub skew: Option<i64>,
}

impl Observation {
    pub fn take(probe: &Probe, site: &Site, zone: &Zone, keyring: &Keyring) -> Self {
        let parent = Delegation::find(probe, site, zone);
        let hosts = node_list::find(probe, zone, parent.as_ref().ok());
        let visits = visit(probe, zone, keyring, &node_list::servers(&hosts, &site.config.nodes));
        Self { parent, visits, gaps: hosts.iter().filter_map(node_list::Host::gap).collect() }
    }

    /// Asks the `[[node]]` tables' addresses, and nobody else.
    pub fn of_fleet(probe: &Probe, site: &Site, zone: &Zone, keyring: &Keyring) -> Self {
        let visits = visit(probe, zone, keyring, &node_list::servers(&[], &site.config.nodes));
        Self { visits, ..Self::none() }
    }

    pub fn none() -> Self {
        Self { parent: Err("nobody was asked".into()), visits: Vec::new(), gaps: Vec::new() }
    }
}

fn visit(
    probe: &Probe,
    zone: &Zone,
    keyring: &Keyring,
    servers: &[Server],
) -> Vec<(Server, Result<Answer, Silence>)> {
    parallel_map(servers, MAX_SERVERS, |&server| (server, Visit { probe, zone, keyring, server }.run()))
}

struct Visit<'a> {
    probe: &'a Probe,
    zone: &'a Zone,
    keyring: &'a Keyring,
    server: Server,
}

/// An RRset at the apex, and the keys whose signatures are on it.
struct Signed {
    records: Vec<Vec<u8>>,
    signers: Vec<KeyId>,
}

impl Visit<'_> {
    fn run(&self) -> Result<Answer, Silence> {
        let (keys, soa) = (self.fetch(Rtype::DNSKEY)?, self.fetch(Rtype::SOA)?);
        let cds = self.fetch(Rtype::CDS)?.records;
        let named = |ds: &Vec<u8>| {
            let key = self.keyring.keys.iter().find(|key| key.is_named_by(ds));
            key.map_or(KeyId::unknown(u16_at(ds, 0).unwrap_or(0)), |key| key.id())
        };
        let asks_for_removal = cds.iter().any(|ds| DELETE_REQUESTS.contains(&(Rtype::CDS, ds)));
        let served = Served {
            published: sorted(keys.records.iter().map(|dnskey| KeyId::of(dnskey))),
            key_signers: keys.signers,
            zone_signers: soa.signers,
            offered: (!asks_for_removal).then(|| sorted(cds.iter().map(named))),
        };
        Ok(Answer { served, skew: self.skew() })
    }

    /// A signature counts for a known key only if it verifies. Its validity period is ignored, since this host's
    /// clock may be wrong.
    fn fetch(&self, rtype: Rtype) -> Result<Signed, Silence> {
        let apex = self.zone.config.apex;
        let reply = self.probe.ask(self.server.endpoint(), &apex, rtype)?;
        match reply.rcode() {
            Rcode::NOERROR if reply.flags & flag::AA != 0 => {}
            Rcode::NOERROR => return Err(Silence::Failed("its answer is not authoritative".into())),
            rcode => return Err(Silence::Failed(format!("it gives {rcode} for {rtype}"))),
        }
        let of_type =
            |rtype| reply.answer.iter().filter(move |record| (record.owner, record.rtype) == (apex, rtype));
        let records: Vec<_> = of_type(rtype).map(|record| layout::canonical(rtype, &record.data)).collect();
        let rrset = RrsetsBuf::sorted(rtype, 0, records.iter().cloned());
        let signer = |rrsig: Rrsig<'_>| {
            let mut same_tag = self.keyring.keys.iter().filter(|key| key.tag == rrsig.tag).peekable();
            if same_tag.peek().is_none() {
                return Some(KeyId::unknown(rrsig.tag));
            }
            let key =
                same_tag.find(|key| rrset.rrsets().any(|rrset| key.has_signed(apex.view(), rrset, rrsig)));
            key.map(|key| key.id())
        };
        let rrsigs = of_type(Rtype::RRSIG).filter_map(|record| Rrsig::parse(&record.data, Time::now()));
        let signers = sorted(rrsigs.filter(|rrsig| rrsig.covered == rtype).filter_map(signer));
        Ok(Signed { records, signers })
    }

    /// Reads the node's clock from a server cookie, which holds the time at which it was made (RFC 9018 §4.3). The
    /// query name is random, so that no cache in front of the node can answer.
    fn skew(&self) -> Option<i64> {
        let (cookie, apex) = (random::<8>().ok()?, self.zone.config.apex);
        let name = apex.view().child(HEXLOWER.encode(&cookie).as_bytes()).unwrap_or(apex);
        let reply = self.probe.ask_with_cookie(self.server.endpoint(), &name, Rtype::TXT, cookie).ok()?;
        let now = Time::now();
        let stamped = reply.cookie().and_then(|option| option.strip_prefix(&cookie[..])).and_then(|theirs| {
            u32_at(theirs, 4)
                .filter(|_| theirs.len() == 16 && theirs[0] == 1)
                .map(|stamp| rrsig::time_near(stamp, now))
        });
        let clock = stamped.or_else(|| self.signing_time(&name, &reply, now))?;
        Some(clock.secs().cast_signed() - now.secs().cast_signed())
    }

    /// Reads the node's clock from an RRSIG instead, for when a load balancer removes cookies. The NSEC for a new
    /// name is signed at query time, unless the zone uses wide denial.
    fn signing_time(&self, name: &Name, reply: &Message, now: Time) -> Option<Time> {
        let is_fresh = self.zone.config.denial != Denial::Wide && *name != self.zone.config.apex;
        let rrsigs = reply.authority.iter().filter(|record| is_fresh && record.rtype == Rtype::RRSIG);
        let proofs = rrsigs.filter_map(|record| Rrsig::parse(&record.data, now));
        proofs.filter(|rrsig| rrsig.covered == Rtype::NSEC).map(|rrsig| rrsig.inception + HOUR).max()
    }
}
