//! `nibbled keys export`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::keeper;
use super::zones::{existing_keys, some_of};
use crate::cli::outcome::{Failure, Outcome, counted, failure, settle};
use crate::config::Config;
use crate::config::server::export_span;
use crate::dns::Time;
use crate::dns::time::parse_duration;
use crate::files::{Problem, Problems};
use crate::keys::export::sign::{Refusal, Terms, presign};
use crate::keys::export::target::Target;
use crate::keys::folder::KeyFolder;
use crate::keys::keyring::Keyring;
use crate::keys::presigned::Presigned;
use crate::keys::review;
use crate::site::{Site, Zone};

/// The DNSKEY TTL of a secondary zone whose SOA is not known. A TTL that is too low does no harm.
const GUESSED_TTL: u32 = 300;

/// Write a key folder for the nodes that holds no KSK's secret
///
/// It has the ZSKs, the public KSKs, and signatures made in advance for all that is scheduled in its time. A node
/// serves from it in place of its key folder. Export again before it ends, and after each `roll` or `ds-seen`.
/// Writing over an export is safe at any moment.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled keys export /srv/node-keys --for 90d")]
pub struct Export {
    /// The folder to write to [default: export_to in the configuration]
    dir: Option<PathBuf>,

    /// How long the nodes can serve from it [default: export_for in the configuration, or 90d]
    #[arg(long = "for", value_name = "DURATION", value_parser = |text: &str| parse_duration(text).and_then(export_span))]
    span: Option<Duration>,
}

impl Export {
    pub(super) fn run(self, config: Config) -> Outcome {
        let dir = self.dir.or(config.server.export_to.clone());
        let dir =
            dir.ok_or_else(|| failure("name the folder to write to, or set `export_to` under [server]"))?;
        let (site, folder) = keeper::open(config, false)?;
        let signed = Signed::new(&site, &folder, self.span.unwrap_or(site.config.server.export_for))?;
        signed.write(&signed.target(&dir, false)?)?;
        say!("{}", signed.summary(&dir))?;
        tell!(
            "Give each node a copy of it in place of the folder {}, and reload.",
            site.config.server.keys.display()
        );
        Ok(())
    }
}

/// An export that has not been written yet.
pub(super) struct Signed<'s> {
    site: &'s Site,
    folder: &'s KeyFolder,
    zones: Vec<(&'s Zone, Keyring, Presigned)>,
    now: Time,
}

impl<'s> Signed<'s> {
    /// From the keys as the folder has them now. Fails if any zone is refused.
    pub fn new(site: &'s Site, folder: &'s KeyFolder, span: Duration) -> Outcome<Self> {
        let (now, mut problems) = (Time::now(), Problems::default());
        let (mut zones, mut refused) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for zone in site.zones().filter(|zone| zone.config.dnssec) {
            let (config, has_copy) = (&zone.config, zone.serial().is_some());
            let keyring = existing_keys(folder, config)?.with_default_ttl(if has_copy {
                zone.store.soa_ttl
            } else {
                GUESSED_TTL
            });
            if !has_copy && keyring.at(now).published.iter().all(|key| key.ttl.is_none()) {
                let cause = format_args!(
                    "{} has no copy here, so its keys get a TTL of {GUESSED_TTL} seconds",
                    config.apex
                );
                problems.push(config.place.warning(cause));
            }
            problems.extend(review::warnings(&keyring, || site.longest_ttl(zone, now), now));
            let terms =
                Terms { now, span, validity: config.signature_validity, delay: site.config.server.key_delay };
            match presign(&keyring, &zone.written_key_sets(), terms) {
                Ok(presigned) => zones.push((zone.as_ref(), keyring, presigned)),
                Err(cause) => refused.entry(cause).or_default().push(config.apex),
            }
        }
        problems.extend(refused.iter().map(|(cause, zones)| {
            let which = if let [only] = &zones[..] { only.view().bare() } else { "--all".into() };
            let way_out = format!("; run `nibbled keys roll --split {which}`, and export once the ZSK signs");
            let way_out = if *cause == Refusal::Combined { &way_out } else { "" };
            Problem::new(format_args!("cannot export {}: {cause}{way_out}", some_of(zones)))
        }));
        settle(Some(()), &problems)?;
        if zones.is_empty() {
            Err(failure("no zone is signed"))
        } else {
            Ok(Self { site, folder, zones, now })
        }
    }

    pub fn target(&self, dir: &Path, is_dry: bool) -> Result<Target, Failure> {
        let target = Target::open(dir, self.folder, is_dry)?;
        self.zones.iter().try_for_each(|(_, keyring, _)| target.check(keyring))?;
        Ok(target)
    }

    /// Whether writing would give the nodes nothing that they need yet.
    pub fn is_in(&self, target: &Target) -> bool {
        target.missing_secrets(self.site.config.secret_files()).is_empty()
            && self.zones.iter().all(|(zone, keyring, new)| {
                target.is_current(zone.config.apex.view(), keyring, new, self.now)
            })
    }

    pub fn write(&self, target: &Target) -> Outcome {
        target.begin()?;
        for (from, to) in target.missing_secrets(self.site.config.secret_files()) {
            target.copy_secret(from, &to)?;
        }
        for (zone, keyring, presigned) in &self.zones {
            target.write(zone.config.apex.view(), keyring, presigned)?;
        }
        Ok(())
    }

    pub fn summary(&self, dir: &Path) -> String {
        let until = self.zones.first().map_or(self.now, |(.., presigned)| presigned.until);
        format!("Exported {} to {}, to last until {until}.", counted(self.zones.len(), "zone"), dir.display())
    }
}
