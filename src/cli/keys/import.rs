//! `nibbled keys import`.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::ds::{self, Format};
use super::keeper::refused;
use super::zones::{keys_of, signed_zones};
use crate::cli::outcome::{Outcome, failure};
use crate::client;
use crate::config::Config;
use crate::config::server::parse_endpoint;
use crate::config::zone::ZoneConfig;
use crate::dns::message::{Message, edns_flag};
use crate::dns::reverse::ZoneName;
use crate::dns::{Name, Rtype, Time, u16_at};
use crate::files::{Place, Problem, text};
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, KeySpec};
use crate::keys::key::{ENTRY_POINT, Key, key_tag};
use crate::keys::pem::Secret;
use crate::keys::timing::{Event, Timing};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_PEM: u64 = 64 << 10;

/// Take over the keys of Knot DNS, so that the parent's DS stays as it is
///
/// With --knot, it asks the old server which keys each zone has, and finds their secrets. With --ksk, it takes
/// one zone's keys from PKCS#8 PEM files. Prints the DS records, which must be the ones that the parents have.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("source").required(true).args(["knot", "ksk"]),
    after_help = "Example:\n  nibbled keys import --knot /var/lib/knot --server 127.0.0.1\n  \
    nibbled keys import example.net --ksk ksk.pem --zsk zsk.pem"
)]
pub struct Import {
    /// Zones, by name or prefix [default: all]
    #[arg(value_name = "ZONE")]
    zones: Vec<ZoneName>,

    /// Knot's storage folder, or the folder of its PEM files
    #[arg(long, value_name = "DIR", requires = "server")]
    knot: Option<PathBuf>,

    /// Where the old server answers
    #[arg(long, value_name = "ADDR", value_parser = parse_endpoint, conflicts_with = "ksk")]
    server: Option<SocketAddr>,

    /// The KSK, or the combined key
    #[arg(long, value_name = "PEM")]
    ksk: Option<PathBuf>,

    /// The ZSK
    #[arg(long, value_name = "PEM", conflicts_with = "knot")]
    zsk: Option<PathBuf>,

    /// The algorithm of RSA keys, which their files do not say [default: RSASHA256]
    #[arg(long, conflicts_with = "knot")]
    algorithm: Option<Algorithm>,

    /// Move the keys that a zone has here, as from `init`, into the folder `replaced`
    #[arg(long)]
    replace: bool,
}

/// A key to take over: its secret, whether it has the KSK flag, and its TTL.
type Found = (Secret, bool, Option<u32>);

impl Import {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let zones = signed_zones(config, &self.zones)?;
        let found = match (self.knot.as_ref().zip(self.server), &zones[..]) {
            (Some((folder, server)), _) => self.of_knot(&zones, &knot_secrets(folder)?, server)?,
            (None, [zone]) => vec![(*zone, self.of_files()?)],
            (None, _) => return Err(failure("name the one zone that these keys are for")),
        };
        let mut folder = KeyFolder::original(&config.server.keys, false)?;
        let existing =
            found.iter().map(|(zone, _)| Ok(keys_of(&folder, zone)?.keys)).collect::<Outcome<Vec<_>>>()?;
        let is_among = |key: &Key, found: &[Found]| {
            found.iter().any(|(secret, flag, _)| secret.dnskey(*flag) == key.dnskey)
        };
        for ((zone, found), keys) in found.iter().zip(&existing).filter(|_| !self.replace) {
            if let Some(other) = keys.iter().find(|key| !is_among(key, found)) {
                let cause = format_args!(
                    "it has another key here, {}; if no parent names that one, add --replace",
                    other.tag
                );
                return Err(refused(&zone.apex, cause));
            }
        }
        let now = Time::now();
        for ((zone, found), keys) in found.iter().zip(&existing) {
            for other in keys.iter().filter(|key| !is_among(key, found)) {
                let aside = folder.set_aside(other)?;
                tell!("Moved key {} of {} to {}.", other.tag, zone.apex, aside.display());
            }
            for (secret, is_entry_point, ttl) in found {
                let dnskey = secret.dnskey(*is_entry_point);
                // With no Publish and no Activate, it works on a node whose clock is behind too.
                let timing = Timing::default()
                    .with(Event::Created, now)
                    .with(Event::SyncPublish, is_entry_point.then_some(now));
                let spec = KeySpec {
                    algorithm: secret.algorithm,
                    is_entry_point: *is_entry_point,
                    ttl: *ttl,
                    timing,
                };
                if keys.iter().all(|key| key.dnskey != dnskey) {
                    folder.store(zone.apex.view(), spec, &dnskey, &secret.parts)?;
                }
            }
        }
        let keys =
            found.iter().map(|(zone, _)| ds::for_parent(&folder, zone)).collect::<Outcome<Vec<_>>>()?;
        ds::lines(&keys, Format::Zone).iter().try_for_each(|line| say!("{line}"))?;
        tell!(
            "These must be the DS records that the parents have. Stop the old server from rolling its keys."
        );
        Ok(())
    }

    fn of_files(&self) -> Outcome<Vec<Found>> {
        let mut found = Vec::<Found>::new();
        for (path, is_entry_point) in [(&self.ksk, true), (&self.zsk, false)] {
            let Some(path) = path else { continue };
            let secret = read_secret(path)?;
            let algorithm =
                self.algorithm.or(found.first().map(|(ksk, ..)| ksk.algorithm)).unwrap_or(secret.algorithm);
            let misfit = || {
                Place::file(path).error(format_args!("this key is for {}, not {algorithm}", secret.algorithm))
            };
            if found.iter().any(|(ksk, ..)| ksk.public == secret.public) {
                return Err(Place::file(path)
                    .error("this is the KSK again; leave out --zsk for a combined key")
                    .into());
            }
            found.push((secret.for_algorithm(algorithm).ok_or_else(misfit)?, is_entry_point, None));
        }
        Ok(found)
    }

    /// Unless zones were named, one that the old server does not sign is passed over.
    fn of_knot<'c>(
        &self,
        zones: &[&'c ZoneConfig],
        secrets: &[Secret],
        server: SocketAddr,
    ) -> Outcome<Vec<(&'c ZoneConfig, Vec<Found>)>> {
        let mut all = Vec::new();
        for zone in zones {
            let found =
                served_keys(&zone.apex, secrets, server).map_err(|cause| refused(&zone.apex, cause))?;
            match (found.is_empty(), self.zones.is_empty()) {
                (false, _) => all.push((*zone, found)),
                (true, true) => tell!("{server} does not sign {}, so it is left as it is.", zone.apex),
                (true, false) => {
                    return Err(refused(&zone.apex, format_args!("{server} has no keys for it")));
                }
            }
        }
        if all.is_empty() { Err(failure(format_args!("{server} signs none of the zones"))) } else { Ok(all) }
    }
}

fn read_secret(path: &Path) -> Result<Secret, Problem> {
    let text = text::read_any(path, MAX_PEM).map_err(|cause| Place::file(path).unreadable(cause))?;
    Secret::from_pem(&String::from_utf8_lossy(&text)).map_err(|cause| Place::file(path).at(1).error(cause))
}

/// Every usable key in Knot's store. One that is not may be of a zone that stays behind.
fn knot_secrets(storage: &Path) -> Outcome<Vec<Secret>> {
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
fn served_keys(apex: &Name, secrets: &[Secret], server: SocketAddr) -> Result<Vec<Found>, String> {
    let query = client::query(0, apex, Rtype::DNSKEY, Some(edns_flag::DO));
    let reply = query.and_then(|query| client::exchange(server.into(), &query, PATIENCE));
    let reply = reply.map_err(|cause| format!("no answer from {server}: {cause}"))?;
    let reply = Message::parse(&reply).ok_or_else(|| format!("{server} sent a malformed reply"))?;
    let mut found = Vec::<Found>::new();
    for record in reply.answer.iter().filter(|record| (record.owner, record.rtype) == (*apex, Rtype::DNSKEY))
    {
        let (dnskey, tag) = (&record.data, key_tag(&record.data));
        let algorithm: Algorithm = dnskey.get(3).unwrap_or(&0).to_string().parse()?;
        let is_entry_point = u16_at(dnskey, 0).is_some_and(|flags| flags & ENTRY_POINT != 0);
        if found.iter().any(|(other, flag, _)| *flag == is_entry_point || other.algorithm != algorithm) {
            return Err(format!("a rollover is under way at {server}; let it finish first"));
        }
        let mut fitting = secrets.iter().filter_map(|secret| secret.for_algorithm(algorithm));
        let secret = fitting.find(|secret| secret.dnskey(is_entry_point) == *dnskey);
        let secret = secret
            .ok_or_else(|| format!("no usable file in Knot's folder has the secret of its key {tag}"))?;
        found.push((secret, is_entry_point, Some(record.ttl).filter(|ttl| *ttl > 0)));
    }
    Ok(found)
}
