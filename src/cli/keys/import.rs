//! `nibbled keys import`.

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;

use super::ds::{self, Format};
use super::zones::keys_of;
use crate::cli::outcome::{Outcome, failure};
use crate::config::Config;
use crate::config::selection::signed_zones;
use crate::config::server::parse_endpoint;
use crate::config::zone::ZoneConfig;
use crate::dns::reverse::ZoneName;
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, NewKey};
use crate::keys::import::{self, Found, bind, knot, pem_files};
use crate::keys::zone_keys::refused;

/// Import the keys of BIND or Knot DNS, so that the DS at the parent need not change
///
/// With --bind, it copies each zone's key files. With --knot, it asks the old server which keys each zone has, and
/// finds their private keys in Knot's folder. With --ksk, it reads one zone's keys from PKCS#8 PEM files. It then
/// prints the DS records; check that they match those at the parents.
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

    /// The address of the running Knot server, for --knot
    #[arg(long, value_name = "ADDR", value_parser = parse_endpoint, conflicts_with = "ksk")]
    server: Option<SocketAddr>,

    /// The PEM file of the KSK, or of the combined key
    #[arg(long, value_name = "PEM")]
    ksk: Option<PathBuf>,

    /// The PEM file of the ZSK
    #[arg(long, value_name = "PEM", conflicts_with = "knot")]
    zsk: Option<PathBuf>,

    /// The DNSSEC algorithm of RSA keys, since a PEM file does not record it [default: RSASHA256]
    #[arg(long, conflicts_with = "knot")]
    algorithm: Option<Algorithm>,

    /// Move a zone's other keys, such as those that `init` made, into the folder `replaced`
    #[arg(long)]
    replace: bool,
}

impl Import {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let found = self.find(config)?;
        let mut folder = KeyFolder::original(&config.server.keys, false)?;
        let existing =
            found.iter().map(|(zone, _)| Ok(keys_of(&folder, zone)?.keys)).collect::<Outcome<Vec<_>>>()?;
        import::install(&mut folder, &found, &existing, self.replace, |key, aside| {
            tell!("Moved key {} of {} to {}.", key.tag, key.zone, aside.display());
        })?;
        let keys =
            found.iter().map(|(zone, _)| ds::for_parent(&folder, zone)).collect::<Outcome<Vec<_>>>()?;
        ds::lines(&keys, Format::Zone).iter().try_for_each(|line| say!("{line}"))?;
        tell!(
            "Check that the parents have exactly these DS records. Stop the old server from rolling its keys."
        );
        Ok(())
    }

    fn find<'c>(&self, config: &'c Config) -> Outcome<Found<'c>> {
        let zones = signed_zones(config, &self.zones)?;
        match (&self.bind, self.knot.as_ref().zip(self.server), &zones[..]) {
            (Some(path), ..) => {
                let folder = bind::open(path, &config.server.keys)?;
                self.of_each(&zones, path.display(), |zone| {
                    Ok(bind::keys(&zone.apex, keys_of(&folder, zone)?)?)
                })
            }
            (_, Some((storage, server)), _) => {
                let secrets = knot::secrets(storage, |warning| tell!("{warning}"))?;
                self.of_each(&zones, server, |zone| {
                    knot::served_keys(&zone.apex, &secrets, server)
                        .map_err(|cause| refused(&zone.apex, cause).into())
                })
            }
            (.., [zone]) => {
                Ok(vec![(*zone, pem_files::keys(self.ksk.as_deref(), self.zsk.as_deref(), self.algorithm)?)])
            }
            _ => Err(failure("--ksk imports the keys of a single zone; name that zone")),
        }
    }

    fn of_each<'c>(
        &self,
        zones: &[&'c ZoneConfig],
        source: impl Display,
        keys: impl Fn(&ZoneConfig) -> Outcome<Vec<NewKey>>,
    ) -> Outcome<Found<'c>> {
        import::collect(zones, !self.zones.is_empty(), &source, keys, |zone| {
            tell!("{source} has no keys for {}, so that zone is left as it is.", zone.apex);
        })
    }
}
