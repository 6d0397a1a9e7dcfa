//! `nibbled keys export`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::key_host;
use super::zones::some_of;
use crate::cli::outcome::{Failure, Outcome, counted, failure};
use crate::config::Config;
use crate::config::server::export_span;
use crate::dns::time::parse_duration;
use crate::keys::export::sign::Refusal;
use crate::maintain::host::Host;
use crate::maintain::key_site::{Caller, KeySite};
use crate::maintain::report::{Renewal, Report};

/// Write a key export: a key folder for the nodes that has no private KSK
///
/// The key export holds the ZSKs, the public KSKs, and signatures made in advance for every key change that is
/// scheduled before it expires. A node uses it as its key folder. Export again before it expires, and after each `keys
/// roll` or `keys ds-seen`. It is safe to overwrite a key export at any moment.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled keys export /srv/node-keys --for 90d")]
pub struct Export {
    /// The folder to write to [default: export_to in the configuration]
    dir: Option<PathBuf>,

    /// How long until the key export expires [default: export_for in the configuration, or 90d]
    #[arg(long = "for", value_name = "DURATION", value_parser = |text: &str| parse_duration(text).and_then(export_span))]
    span: Option<Duration>,
}

impl Export {
    pub(super) fn run(self, config: Config) -> Outcome {
        let dir = self.dir.or(config.server.export_to.clone());
        let dir =
            dir.ok_or_else(|| failure("name the folder to write to, or set `export_to` under [server]"))?;
        let opened = key_host::open(config, Caller::Operator, false)?;
        let (has_errors, KeySite { site, folder, .. }) = (opened.has_errors(), opened);
        let host = Host::new(&site, folder, Some(&dir), false)?;
        if host.signed_zones() == 0 {
            return Err(failure("no zone is signed"));
        }
        let report = host.export_by_hand(self.span.unwrap_or(site.config.server.export_for));
        tell_faults(&report);
        if let Some(line) = summary(report.renewal, &dir) {
            say!("{line}")?;
            match site.config.server.export_to.as_ref().filter(|_| !site.config.nodes.is_empty()) {
                Some(pushed) if *pushed == dir => tell!("Run `nibbled push` to send it to the nodes."),
                _ => tell!(
                    "Copy the key export to each node as its folder {}, and reload.",
                    site.config.server.keys.display()
                ),
            }
        }
        if report.has_failed() || has_errors { Err(Failure::Told) } else { Ok(()) }
    }
}

pub(super) fn summary(renewal: Renewal, dir: &Path) -> Option<String> {
    let Renewal::Done { zones, until } = renewal else { return None };
    Some(format!("Exported {} to {}, to last until {until}.", counted(zones, "zone"), dir.display()))
}

/// Prints the errors and the warnings.
pub fn tell_faults(report: &Report) {
    report.problems.iter().for_each(|problem| tell!("{problem}"));
    for (line, zones) in &report.faults {
        failure(format_args!("{}: {line}", some_of(zones))).tell();
    }
    for (cause, zones) in &report.refused {
        let which = if let [only] = &zones[..] { only.view().bare() } else { "--all".into() };
        let way_out = format!("; run `nibbled keys roll --split {which}`, and export once the ZSK signs");
        let way_out = if *cause == Refusal::Combined { &way_out } else { "" };
        failure(format_args!("cannot export {}: {cause}{way_out}", some_of(zones))).tell();
    }
    if report.renewal == Renewal::Withheld {
        failure("no key export was written, since the first one must include every signed zone; fix the errors above").tell();
    }
}
