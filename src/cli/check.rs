//! `nibbled check`.

use super::outcome::{Outcome, counted, settle};
use crate::changes::for_commands;
use crate::customers::list::List;
use crate::dns::Time;
use crate::server::config_source::ConfigSource;
use crate::server::file_access;
use crate::site::{Loader, lints};

/// Load everything that `serve` would, and report every error as file:line: cause
///
/// Also warns of likely mistakes in reverse zones and in the rows of customer lists. Warnings leave the exit status at
/// 0. When run as root, it also names the files that the server's user cannot read.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled check -c /etc/nibbled/nibbled.toml")]
pub struct Check {}

impl Check {
    pub(super) fn run(self, config: &ConfigSource) -> Outcome {
        let mut loader = Loader::new(Time::now());
        loader.add_changes = Some(for_commands::add_and_check);
        let site = config.load(&mut loader);
        if let Some(site) = &site {
            lints::find(site, Time::now(), &mut loader.faults.general);
            loader.faults.general.extend(file_access::review(&site.config, &loader.watched));
            site.customers.slots.iter().try_for_each(|slot| note_unused_rows(&slot.list))?;
        }
        let site = settle(site, &loader.faults.all())?;
        let zones = counted(site.zones().count(), "zone");
        let signed = site.zones().filter(|zone| zone.config.dnssec).count();
        let stores = site.zones().flat_map(|zone| zone.listed.iter().chain([&zone.store]));
        let records = counted(stores.map(|store| store.record_count).sum(), "static record");
        for zone in site.zones().filter(|zone| !zone.is_available(Time::now())) {
            say!(
                "note: {} has no current copy, so queries for it get SERVFAIL until it is transferred",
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

fn note_unused_rows(list: &List) -> Outcome {
    for (rows, why) in [(list.out_of_use, "marked as out of use"), (list.commented_out, "commented out")] {
        match (rows.count, list.place(rows.first)) {
            (0, _) => {}
            (1, place) => say!("note: {place}: 1 row is {why}, and produces no records")?,
            (count, place) => {
                say!("note: {place}: {count} rows, from this one on, are {why}, and produce no records")?
            }
        }
    }
    Ok(())
}
