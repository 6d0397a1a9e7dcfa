//! The keys of Knot DNS, which keeps their secrets in PEM files.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use crate::cli::outcome::Outcome;
use crate::dns::client;
use crate::dns::message::{Message, Rcode, edns_flag};
use crate::dns::{Name, Rtype, Time, u16_at};
use crate::files::{Place, Problem, text};
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeySpec, NewKey};
use crate::keys::key::{ENTRY_POINT, key_tag};
use crate::keys::pem::Secret;
use crate::keys::timing::{Event, Timing};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_PEM: u64 = 64 << 10;

pub fn new_key(secret: &Secret, is_entry_point: bool, ttl: Option<u32>) -> NewKey {
    // With no Publish and no Activate, it works on a node whose clock is behind too.
    let now = Time::now();
    let timing =
        Timing::default().with(Event::Created, now).with(Event::SyncPublish, is_entry_point.then_some(now));
    let spec = KeySpec { algorithm: secret.algorithm, is_entry_point, ttl, timing };
    NewKey::new(spec, secret.dnskey(is_entry_point), &secret.parts)
}

pub fn read_secret(path: &Path) -> Result<Secret, Problem> {
    let text = text::read_any(path, MAX_PEM).map_err(|cause| Place::file(path).unreadable(cause))?;
    Secret::from_pem(&String::from_utf8_lossy(&text)).map_err(|cause| Place::file(path).at(1).error(cause))
}

/// Every usable key in Knot's store. One that is not may be of a zone that stays behind.
pub fn secrets(storage: &Path) -> Outcome<Vec<Secret>> {
    for folder in [storage.join("keys/keys"), storage.join("keys"), storage.into()] {
        let entries = match fs::read_dir(&folder) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => continue,
            other => other
                .map_err(|cause| Place::file(&folder).error(format_args!("cannot list the keys: {cause}")))?,
        };
        let paths = entries.flatten().map(|entry| entry.path());
        let paths: Vec<_> = paths.filter(|path| path.extension().is_some_and(|end| end == "pem")).collect();
        if !paths.is_empty() {
            let secrets = paths.iter().map(|path| read_secret(path));
            let skip = |problem| tell!("{}", Problem { is_error: false, ..problem });
            return Ok(secrets.filter_map(|secret| secret.map_err(skip).ok()).collect());
        }
    }
    Err(Place::file(storage).error("there is no .pem file here, or in keys/keys below it").into())
}

/// The keys in the zone's DNSKEY set at the old server.
pub fn served_keys(apex: &Name, secrets: &[Secret], server: SocketAddr) -> Result<Vec<NewKey>, String> {
    let query = client::query(0, apex, Rtype::DNSKEY, Some(edns_flag::DO));
    let reply = query.and_then(|query| client::exchange(server.into(), &query, PATIENCE));
    let reply = reply.map_err(|cause| format!("no answer from {server}: {cause}"))?;
    let reply = Message::parse(&reply).ok_or_else(|| format!("{server} sent a malformed reply"))?;
    // Knot answers REFUSED for a zone that it does not have. Any other error says nothing of the zone's keys.
    let rcode = reply.rcode();
    if ![Rcode::NOERROR, Rcode::NXDOMAIN, Rcode::REFUSED].contains(&rcode) {
        return Err(format!("{server} answers {rcode}; mend the zone there, or name only the other zones"));
    }
    let mut found = Vec::<NewKey>::new();
    for record in reply.answer.iter().filter(|record| (record.owner, record.rtype) == (*apex, Rtype::DNSKEY))
    {
        let (dnskey, tag) = (&record.data, key_tag(&record.data));
        let algorithm: Algorithm = dnskey.get(3).unwrap_or(&0).to_string().parse()?;
        let is_entry_point = u16_at(dnskey, 0).is_some_and(|flags| flags & ENTRY_POINT != 0);
        if found
            .iter()
            .any(|NewKey { spec, .. }| spec.is_entry_point == is_entry_point || spec.algorithm != algorithm)
        {
            return Err(format!("a rollover is under way at {server}; let it finish first"));
        }
        let mut fitting = secrets.iter().filter_map(|secret| secret.for_algorithm(algorithm));
        let secret = fitting.find(|secret| secret.dnskey(is_entry_point) == *dnskey);
        let secret = secret
            .ok_or_else(|| format!("no usable file in Knot's folder has the secret of its key {tag}"))?;
        found.push(new_key(&secret, is_entry_point, Some(record.ttl).filter(|ttl| *ttl > 0)));
    }
    Ok(found)
}
