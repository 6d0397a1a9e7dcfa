//! `nibbled keys import`.

mod bind;
mod knot;

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;

use super::ds::{self, Format};
use super::keeper::refused;
use super::zones::{keys_of, signed_zones};
use crate::cli::outcome::{Outcome, failure};
use crate::config::Config;
use crate::config::server::parse_endpoint;
use crate::config::zone::ZoneConfig;
use crate::dns::reverse::ZoneName;
use crate::files::Place;
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, NewKey};
use crate::keys::key::Key;
use crate::keys::pem::Secret;

/// Take over the keys of BIND or Knot DNS, so that the parent's DS stays as it is
///
/// With --bind, it copies each zone's key files. With --knot, it asks the old server which keys each zone has, and
/// finds their secrets. With --ksk, it takes one zone's keys from PKCS#8 PEM files. Prints the DS records, which must
/// be the ones that the parents have.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("source").required(true).args(["bind", "knot", "ksk"]),
    after_help = "Example:\n  nibbled keys import --bind /var/cache/bind --replace\n  \
    nibbled keys import --knot /var/lib/knot --server 127.0.0.1\n  \
    nibbled keys import example.net --ksk ksk.pem --zsk zsk.pem"
)]
pub struct Import {
    /// Zones, by name or prefix [default: all]
    #[arg(value_name = "ZONE")]
    zones: Vec<ZoneName>,

    /// BIND's key-directory
    #[arg(long, value_name = "DIR", conflicts_with_all = ["server", "zsk", "algorithm"])]
    bind: Option<PathBuf>,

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

/// Each zone, with the keys to take over.
type Found<'c> = Vec<(&'c ZoneConfig, Vec<NewKey>)>;

impl Import {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let found = self.find(config)?;
        let mut folder = KeyFolder::original(&config.server.keys, false)?;
        let existing =
            found.iter().map(|(zone, _)| Ok(keys_of(&folder, zone)?.keys)).collect::<Outcome<Vec<_>>>()?;
        let is_among = |key: &Key, found: &[NewKey]| found.iter().any(|new| new.dnskey == key.dnskey);
        for ((zone, found), keys) in found.iter().zip(&existing).filter(|_| !self.replace) {
            if let Some(other) = keys.iter().find(|key| !is_among(key, found)) {
                let cause = format_args!(
                    "it has another key here, {}; if no parent names that one, add --replace",
                    other.tag
                );
                return Err(refused(&zone.apex, cause));
            }
        }
        for ((zone, found), keys) in found.iter().zip(&existing) {
            for other in keys.iter().filter(|key| !is_among(key, found)) {
                let aside = folder.set_aside(other)?;
                tell!("Moved key {} of {} to {}.", other.tag, zone.apex, aside.display());
            }
            for new in found.iter().filter(|new| keys.iter().all(|key| key.dnskey != new.dnskey)) {
                folder.store(zone.apex.view(), new)?;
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

    fn find<'c>(&self, config: &'c Config) -> Outcome<Found<'c>> {
        let zones = signed_zones(config, &self.zones)?;
        match (&self.bind, self.knot.as_ref().zip(self.server), &zones[..]) {
            (Some(path), ..) => {
                let folder = bind::open(path, &config.server.keys)?;
                self.of_each(&zones, path.display(), |zone| bind::keys(&folder, zone))
            }
            (_, Some((storage, server)), _) => {
                let secrets = knot::secrets(storage)?;
                self.of_each(&zones, server, |zone| {
                    knot::served_keys(&zone.apex, &secrets, server)
                        .map_err(|cause| refused(&zone.apex, cause))
                })
            }
            (.., [zone]) => Ok(vec![(*zone, self.of_files()?)]),
            _ => Err(failure("name the one zone that these keys are for")),
        }
    }

    fn of_files(&self) -> Outcome<Vec<NewKey>> {
        let mut found = Vec::<(Secret, bool)>::new();
        for (path, is_entry_point) in [(&self.ksk, true), (&self.zsk, false)] {
            let Some(path) = path else { continue };
            let secret = knot::read_secret(path)?;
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
            found.push((secret.for_algorithm(algorithm).ok_or_else(misfit)?, is_entry_point));
        }
        Ok(found
            .iter()
            .map(|(secret, is_entry_point)| knot::new_key(secret, *is_entry_point, None))
            .collect())
    }

    /// Unless zones were named, one that `source` has no keys for is passed over.
    fn of_each<'c>(
        &self,
        zones: &[&'c ZoneConfig],
        source: impl Display,
        keys: impl Fn(&ZoneConfig) -> Outcome<Vec<NewKey>>,
    ) -> Outcome<Found<'c>> {
        let mut all = Vec::new();
        for &zone in zones {
            let found = keys(zone)?;
            match (found.is_empty(), self.zones.is_empty()) {
                (false, _) => all.push((zone, found)),
                (true, true) => {
                    tell!("{source} has no keys for {}, so that zone is left as it is.", zone.apex)
                }
                (true, false) => {
                    return Err(refused(&zone.apex, format_args!("{source} has no keys for it")));
                }
            }
        }
        if all.is_empty() {
            Err(failure(format_args!("{source} has keys for none of the zones")))
        } else {
            Ok(all)
        }
    }
}
