//! `nibbled check`.

use super::access;
use super::outcome::{Outcome, counted, settle};
use super::source::ConfigSource;
use crate::dns::Time;
use crate::site::{Loader, slips};

/// Load everything that `serve` would, and report every error as file:line: cause
///
/// It also warns of the usual slips in reverse zones. Warnings leave the exit status at 0. Run as root, it names
/// the files that the server's user cannot read.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled check -c /etc/nibbled/nibbled.toml")]
pub struct Check {}

impl Check {
    pub(super) fn run(self, config: &ConfigSource) -> Outcome {
        let mut loader = Loader::new(Time::now());
        let site = config.load(&mut loader);
        if let Some(site) = &site {
            slips::find(site, Time::now(), &mut loader.problems);
            loader.problems.extend(access::review(&site.config, &loader.watched));
        }
        loader.problems.extend(loader.held_back.iter().cloned());
        let site = settle(site, &loader.problems)?;
        let zones = counted(site.zones().count(), "zone");
        let signed = site.zones().filter(|zone| zone.config.dnssec).count();
        let stores = site.zones().flat_map(|zone| zone.listed.iter().chain([&zone.store]));
        let records = counted(stores.map(|store| store.record_count).sum(), "static record");
        for zone in site.zones().filter(|zone| !zone.is_available(Time::now())) {
            say!(
                "note: {} has no current copy, and gets SERVFAIL until it is transferred",
                zone.config.apex
            )?;
        }
        let schemes = &site.config.schemes;
        let rules = counted(
            site.synth.pools.all().len() + schemes.hashes.len() + schemes.tokens.len(),
            "synthesis rule",
        );
        say!("ok: {zones} ({signed} signed), {records}, {rules}")
    }
}
