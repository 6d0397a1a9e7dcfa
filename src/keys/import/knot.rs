//! The keys of Knot DNS, which keeps their secrets in PEM files.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use super::pem_files::{new_key, read_secret};
use crate::dns::client;
use crate::dns::message::{Message, Rcode, edns_flag};
use crate::dns::{Name, Rtype, u16_at};
use crate::files::{Place, Problem};
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::NewKey;
use crate::keys::key::{ENTRY_POINT, key_tag};
use crate::keys::pem::Secret;

const TIMEOUT: Duration = Duration::from_secs(5);

/// Every usable key in Knot's storage. An unusable key is only a warning, since it may belong to a zone that is not
/// being moved.
pub fn secrets(storage: &Path, warn: impl Fn(Problem)) -> Result<Vec<Secret>, Problem> {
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
            let skip = |problem| warn(Problem { is_error: false, ..problem });
            return Ok(secrets.filter_map(|secret| secret.map_err(skip).ok()).collect());
        }
    }
    Err(Place::file(storage).error("there is no .pem file here, or in keys/keys below it"))
}

/// The keys in the zone's DNSKEY set at the old server.
pub fn served_keys(apex: &Name, secrets: &[Secret], server: SocketAddr) -> Result<Vec<NewKey>, String> {
    let query = client::query(0, apex, Rtype::DNSKEY, Some(edns_flag::DO));
    let reply = query.and_then(|query| client::exchange(server.into(), &query, TIMEOUT));
    let reply = reply.map_err(|cause| format!("no answer from {server}: {cause}"))?;
    let reply = Message::parse(&reply).ok_or_else(|| format!("{server} sent a malformed reply"))?;
    // Knot answers REFUSED for a zone that it does not have. Any other error says nothing of the zone's keys.
    let rcode = reply.rcode();
    if ![Rcode::NOERROR, Rcode::NXDOMAIN, Rcode::REFUSED].contains(&rcode) {
        return Err(format!(
            "{server} answers {rcode}; fix the zone on that server, or name only the other zones"
        ));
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
            .ok_or_else(|| format!("no usable file in Knot's folder has the private key for key {tag}"))?;
        found.push(new_key(&secret, is_entry_point, Some(record.ttl).filter(|ttl| *ttl > 0)));
    }
    Ok(found)
}
