//! Sites in temporary folders, questions on virtual time, and a validator.

use std::fs;

use proptest::test_runner::{Config as Proptest, RngSeed};
use ring::signature::{self as sig, RsaPublicKeyComponents, UnparsedPublicKey};
use tempfile::TempDir;

use crate::config::Config;
use crate::dns::message::{self, Message, Record, edns_flag};
use crate::dns::reverse::name_of;
use crate::dns::{Name, Rtype, Time, layout, name::wire_len, u16_at, u32_at};
use crate::files::Problems;
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, KeySpec};
use crate::keys::key::key_tag;
use crate::keys::timing::Timing;
use crate::respond::{Report, Request, Responder, Transport};
use crate::site::{Loader, Site};
use crate::zonefile::print;

pub const HEAD: &str =
    "$TTL 3600\n@ SOA ns.example. admin.example. 1 7200 3600 1209600 600\n@ NS ns.example.\n";
/// When every test starts.
pub const START: u64 = 1_800_000_000;

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub fn pointer(address: &str) -> String {
    name_of(address.parse::<std::net::IpAddr>().unwrap().into()).to_string()
}

pub fn at(secs_after_start: u64) -> Time {
    Time::from_secs(START + secs_after_start)
}

pub fn seeded(cases: u32) -> Proptest {
    Proptest { cases, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Proptest::default() }
}

/// A site's files.
pub struct Folder(pub TempDir);

impl Folder {
    pub fn new(config: &str, files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("nibbled.toml", config);
        folder.write("bare.zone", HEAD);
        files.iter().for_each(|(path, text)| folder.write(path, text));
        folder
    }

    pub fn write(&self, path: &str, text: impl AsRef<[u8]>) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    pub fn keys(&self) -> KeyFolder {
        KeyFolder::lock(&self.0.path().join("keys")).unwrap()
    }

    pub fn add_key(&self, zone: &str, algorithm: Algorithm, is_entry_point: bool, timing: Timing) -> u16 {
        self.keys()
            .create(name(zone).view(), KeySpec { algorithm, is_entry_point, ttl: None, timing })
            .unwrap()
            .tag
    }

    /// Gives each signed zone a combined key.
    pub fn with_keys(self) -> Self {
        let config = Config::load(&self.0.path().join("nibbled.toml"), &mut Problems::default());
        for zone in config.iter().flat_map(|config| &config.zones).filter(|zone| zone.dnssec) {
            self.add_key(&zone.apex.to_string(), Algorithm::EcdsaP256, true, Timing::default());
        }
        self
    }

    /// The site if it has no error, and its problems with paths relative to the folder.
    pub fn load(&self, now: Time) -> (Option<Site>, String) {
        self.with_loader(now, |loader, config| {
            loader.load(config?).filter(|_| loader.faults.all().errors() == 0)
        })
    }

    /// The site that a server would start with, despite any faults that it can isolate, and the problems found.
    pub fn start(&self, now: Time) -> (Option<Site>, String) {
        self.with_loader(now, |loader, config| loader.start(config?))
    }

    pub fn reload(&self, old: &Site, now: Time) -> (Site, String) {
        self.with_loader(now, |loader, config| loader.reload(config, old))
    }

    fn with_loader<T>(&self, now: Time, load: impl FnOnce(&mut Loader, Option<Config>) -> T) -> (T, String) {
        let mut loader = Loader::new(now);
        let config = Config::load(&self.0.path().join("nibbled.toml"), &mut loader.faults.general);
        let site = load(&mut loader, config);
        (site, loader.faults.all().to_string().replace(&format!("{}/", self.0.path().display()), ""))
    }

    pub fn errors(&self) -> String {
        let (site, problems) = self.load(at(0));
        assert!(site.is_none(), "the site loads; its warnings are: {problems}");
        problems
    }

    pub fn serve(&self) -> Node {
        let (site, problems) = self.load(at(0));
        Node::new(site.unwrap_or_else(|| panic!("{problems}")))
    }
}

/// A server with no sockets.
pub struct Node {
    pub site: Site,
    pub now: Time,
    pub responder: Responder,
}

impl Node {
    pub fn new(site: Site) -> Self {
        Self { site, now: at(0), responder: Responder::new(1 << 16) }
    }

    /// One signed zone, example.net, with these records.
    pub fn with_records(records: &str) -> Self {
        let config = "[[zone]]\nname = 'example.net'\nfile = 'z'\n";
        Folder::new(config, &[("z", &format!("{HEAD}{records}"))]).with_keys().serve()
    }

    pub fn exchange(&mut self, wire: &[u8], transport: Transport) -> (Vec<u8>, Report) {
        let mut out = Vec::new();
        let report = self.responder.respond(&self.site, Request::local(wire, transport, self.now), &mut out);
        (out, report)
    }

    pub fn ask_with(&mut self, qname: &str, qtype: Rtype, edns_flags: Option<u16>) -> Message {
        Message::parse(&self.exchange(&query(qname, qtype, edns_flags), Transport::Tcp).0).unwrap()
    }

    /// Asks without DO.
    pub fn ask(&mut self, qname: &str, qtype: Rtype) -> Message {
        self.ask_with(qname, qtype, None)
    }

    /// Asks with DO, and checks the signature of every record that must have one.
    pub fn ask_signed(&mut self, qname: &str, qtype: Rtype) -> Message {
        let reply = self.ask_with(qname, qtype, Some(edns_flag::DO));
        let zone = self.site.zone_for(name(qname).view(), qtype).unwrap().config.apex.to_string();
        let keys = self.ask(&zone, Rtype::DNSKEY).answer;
        let below_dname = |record: &Record| {
            of_type(&reply.answer, Rtype::DNAME)
                .iter()
                .any(|dname| record.owner.view().is_within(dname.owner.view()))
        };
        for record in
            reply.answer.iter().filter(|record| record.rtype != Rtype::CNAME || !below_dname(record))
        {
            assert!(
                record.rtype == Rtype::RRSIG || validates(&reply.answer, record, &keys, self.now),
                "{record:?}"
            );
        }
        for record in
            reply.authority.iter().filter(|record| ![Rtype::NS, Rtype::RRSIG].contains(&record.rtype))
        {
            assert!(validates(&reply.authority, record, &keys, self.now), "{record:?}");
        }
        reply
    }
}

/// A question that keeps the letter case of `qname`.
pub fn query(qname: &str, qtype: Rtype, edns_flags: Option<u16>) -> Vec<u8> {
    let mut wire = Vec::new();
    crate::dns::name::parse_into(qname.as_bytes(), Name::ROOT.view(), &mut wire).unwrap();
    message::query(7, 0, &wire, qtype, edns_flags)
}

pub fn of_type(section: &[Record], rtype: Rtype) -> Vec<Record> {
    section.iter().filter(|record| record.rtype == rtype).cloned().collect()
}

/// A section without its RRSIG and OPT records, as `owner TYPE data`.
pub fn lines(section: &[Record]) -> Vec<String> {
    let shown = section.iter().filter(|record| ![Rtype::RRSIG, Rtype::OPT].contains(&record.rtype));
    shown.map(|r| format!("{} {} {}", r.owner, r.rtype, print::data(r.rtype, &r.data))).collect()
}

/// The signatures over the RRset that `member` is in.
pub fn signatures(section: &[Record], member: &Record) -> Vec<Record> {
    let covers =
        |sig: &Record| sig.owner == member.owner && u16_at(&sig.data, 0) == Some(member.rtype.to_int());
    of_type(section, Rtype::RRSIG).into_iter().filter(covers).collect()
}

/// Whether one of `keys` has a current signature over the RRset that `member` is in (RFC 4035 §5.3).
pub fn validates(section: &[Record], member: &Record, keys: &[Record], now: Time) -> bool {
    let rrset = section.iter().filter(|record| (record.owner, record.rtype) == (member.owner, member.rtype));
    let mut rrset: Vec<_> = rrset.map(|record| layout::canonical(record.rtype, &record.data)).collect();
    rrset.sort();
    signatures(section, member).iter().any(|rrsig| {
        let (head, signature) = rrsig.data.split_at(18 + wire_len(&rrsig.data[18..]).unwrap());
        let record = |data: &Vec<u8>| {
            [member.owner.wire(), &head[..2], &[0, 1], &head[4..8], &(data.len() as u16).to_be_bytes(), data]
                .concat()
        };
        let signed = [head.to_vec(), rrset.iter().flat_map(record).collect()].concat();
        let is_current =
            (u32_at(head, 12).unwrap()..=u32_at(head, 8).unwrap()).contains(&(now.secs() as u32));
        let mut named = keys
            .iter()
            .filter(|key| key.rtype == Rtype::DNSKEY && Some(key_tag(&key.data)) == u16_at(head, 16));
        is_current && named.any(|key| verifies(&key.data, &signed, signature))
    })
}

fn verifies(dnskey: &[u8], signed: &[u8], signature: &[u8]) -> bool {
    let public = &dnskey[4..];
    let point = [&[4], public].concat();
    let rsa = |parameters| {
        let (e, n) = public[1..].split_at(public[0].into());
        RsaPublicKeyComponents { n, e }.verify(parameters, signed, signature)
    };
    let verified = match dnskey[3] {
        8 => rsa(&sig::RSA_PKCS1_2048_8192_SHA256),
        10 => rsa(&sig::RSA_PKCS1_2048_8192_SHA512),
        13 => UnparsedPublicKey::new(&sig::ECDSA_P256_SHA256_FIXED, point).verify(signed, signature),
        14 => UnparsedPublicKey::new(&sig::ECDSA_P384_SHA384_FIXED, point).verify(signed, signature),
        _ => UnparsedPublicKey::new(&sig::ED25519, public).verify(signed, signature),
    };
    verified.is_ok()
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
