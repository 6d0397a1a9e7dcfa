//! `nibbled check`.

use super::{ConfigFile, Outcome, counted};

/// Load everything that `serve` would, and report every error as file:line: cause
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled check -c /etc/nibbled/nibbled.toml")]
pub struct Check {}

impl Check {
    pub(super) fn run(self, config: &ConfigFile) -> Outcome {
        let site = config.site()?;
        let zones = counted(site.zones().count(), "zone");
        let signed = site.zones().filter(|zone| zone.config.dnssec).count();
        let records = counted(site.zones().map(|zone| zone.store.record_count).sum(), "static record");
        say!("ok: {zones} ({signed} signed), {records}, {}", counted(site.config.schemes.pools.len(), "pool"))
    }
}
