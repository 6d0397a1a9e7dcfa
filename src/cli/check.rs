//! `nibbled check`.

use super::{ConfigSource, Outcome, counted};
use crate::dns::Time;

/// Load everything that `serve` would, and report every error as file:line: cause
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled check -c /etc/nibbled/nibbled.toml")]
pub struct Check {}

impl Check {
    pub(super) fn run(self, config: &ConfigSource) -> Outcome {
        let site = config.site()?;
        let zones = counted(site.zones().count(), "zone");
        let signed = site.zones().filter(|zone| zone.config.dnssec).count();
        let records = counted(site.zones().map(|zone| zone.store.record_count).sum(), "static record");
        for zone in site.zones().filter(|zone| !zone.is_available(Time::now())) {
            say!(
                "note: {} has no current copy, and gets SERVFAIL until it is transferred",
                zone.config.apex
            )?;
        }
        let schemes = &site.config.schemes;
        let rules =
            counted(schemes.pools.len() + schemes.hashes.len() + schemes.tokens.len(), "synthesis rule");
        say!("ok: {zones} ({signed} signed), {records}, {rules}")
    }
}
