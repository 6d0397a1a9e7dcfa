//! `nibbled remove`.

use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::outcome::{Failure, Outcome, go_on, settle};
use crate::adopt::removal::Removal;
use crate::changes::database::Database;
use crate::changes::for_commands;
use crate::config::Config;
use crate::config::lock::LockedConfig;
use crate::dns::Time;
use crate::dns::reverse::parse_prefix;
use crate::files::text;
use crate::keys::ds;
use crate::keys::folder::KeyFolder;
use crate::server::config_source::ConfigSource;
use crate::site::{Loader, Site};

/// Remove prefixes from a site, with their zones, pools and keys
///
/// This undoes `add`. Zone files and keys are moved to folders named `removed`, never deleted. Run it with --dry-run
/// first, withdraw the records that it prints from each parent, and wait for their TTL to pass.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled remove --prefix 198.51.100.0/22 --dry-run")]
pub struct Remove {
    /// The prefixes whose zones and pools are to be removed
    #[arg(long, required = true, num_args = 1.., value_parser = parse_prefix)]
    prefix: Vec<IpNet>,
    /// Print what would be removed and which records to withdraw, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Remove {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let (path, _) = source.original_file()?;
        let unchanged = |cause: Failure| cause.and_so("nothing was changed");
        let file = LockedConfig::open(path)?;
        let (site, changes) = present_site(source).map_err(unchanged)?;
        let removal = Removal::new(&site, &self.prefix).map_err(|cause| unchanged(cause.into()))?;
        let (bytes, new) = edited(&removal, &file, path).map_err(unchanged)?;
        for zone in &removal.zones {
            let warning =
                changes.as_ref().and_then(|changes| for_commands::removal_warning(changes, &zone.config));
            warning.iter().for_each(|warning| tell!("{warning}"));
        }
        if self.dry_run {
            return self.report(&removal, &site);
        }
        let keys = KeyFolder::original(&site.config.server.keys, removal.zones.is_empty())?;
        let aside = removal.prepare_aside(&file.bytes, Time::now())?;
        // The configuration is written before any file is moved. If the command is killed in between, the remaining
        // files are merely unused.
        file.replace(&bytes)?;
        let moved = removal.move_aside(&new, &aside, &keys);
        self.report(&removal, &site)?;
        tell_outcome(path, &aside, moved?, &new);
        Ok(())
    }

    fn report(&self, removal: &Removal<'_>, site: &Site) -> Outcome {
        let (removes, excludes) =
            if self.dry_run { ("Would remove", "Would exclude") } else { ("Removed", "Excluded") };
        removal.zones.iter().for_each(|zone| tell!("{removes} the zone {}", zone.config.apex.view().bare()));
        removal.pools.iter().for_each(|pool| tell!("{removes} the pool {}", pool.span.value));
        for (pool, lost) in &removal.trimmed {
            lost.iter().for_each(|span| tell!("{excludes} {span} from the pool {}", pool.span.value));
        }
        for zone in removal.top_zones() {
            let apex = zone.config.apex;
            match site.served_cut(zone).and(site.parent_of(zone)) {
                Some(parent) => {
                    say!("; Withdraw from the zone {}, which is served here", parent.config.apex)?
                }
                None => say!("; Withdraw at the parent of {apex}")?,
            }
            let keys = zone.keyring.iter().flat_map(|keyring| keyring.for_parent(Time::now()));
            keys.into_iter().try_for_each(|key| say!("{}", ds::line(&key)))?;
            zone.store.name_servers().try_for_each(|server| say!("{apex} IN NS {server}"))?;
        }
        if !removal.zones.is_empty() {
            tell!(
                "Withdraw these records at each parent first, and do not remove the NS before the DS. Keep the nodes serving the zones until the records' TTL has passed."
            );
        }
        Ok(())
    }
}

/// Loads the site and its live changes before the edit. Errors in zones are ignored, so that a broken zone can be removed.
fn present_site(source: &ConfigSource) -> Outcome<(Site, Option<Database>)> {
    let mut loader = Loader::for_reading(Time::now());
    let Some(mut site) = source.load(&mut loader) else { return settle(None, &loader.faults.all()) };
    let changes = for_commands::add(&mut site, &mut loader.faults);
    Ok((site, changes))
}

/// The new configuration, and the site that it makes.
fn edited(removal: &Removal<'_>, file: &LockedConfig, path: &Path) -> Outcome<(Vec<u8>, Site)> {
    let (bytes, mut loader) = (removal.edit(&file.bytes)?, Loader::for_reading(Time::now()));
    let config = Config::parse(path, &text::decode(bytes.clone()), &mut loader.faults.general);
    let site = config.and_then(|config| loader.load(config));
    Ok((bytes, go_on(site, &loader.faults)?))
}

fn tell_outcome(path: &Path, aside: &Path, keys: Option<PathBuf>, new: &Site) {
    let keys = keys.map(|folder| format!(", and the keys in {}", folder.display())).unwrap_or_default();
    tell!("Changed {}. Its old text and the zone files are in {}{keys}.", path.display(), aside.display());
    let send = if new.config.nodes.is_empty() {
        "reload every node with the new file"
    } else {
        "run `nibbled push`"
    };
    tell!("To stop serving the allocation, {send}.");
    tell!(
        "To undo this, put those files back. `nibbled add` would make new keys, which the parent's DS does not match."
    );
}
