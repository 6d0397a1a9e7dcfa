//! `nibbled diff`.

mod report;
mod server;

use std::path::PathBuf;

pub(super) use self::report::print;
use super::old_server::ServerOptions;
use super::outcome::{Failure, Outcome};
use crate::adopt::diff;
use crate::adopt::old::OldServer;
use crate::changes::database::{Contents, Database};
use crate::changes::for_commands;
use crate::config::Config;
use crate::config::selection::named_zones;
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::files::{Problems, archive};
use crate::server::config_source::ConfigSource;
use crate::site::{Loader, Site};

/// Print the answers that differ between this site and an older site or a running server
///
/// Each line shows an address, prefix or name, then the old answer and the new answer. The exit status is 1 if any
/// answer differs.
///
/// Against an older site, a changed pool is shown as one line with an example. Each site's live changes are included.
/// Keys are not compared, so the older site needs none.
///
/// With --server, it compares every static record on either side, every IPv4 address, and a sample of each IPv6 pool.
/// It uses zone transfers if the server allows them. A query that gets no answer counts as unknown, and also gives exit
/// status 1.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("other").required(true).args(["old_config", "server"]),
    after_help = "Example:\n  nibbled diff ../yesterday/nibbled.toml\n  nibbled diff site.tar --json\n  nibbled diff --server 192.0.2.53"
)]
pub struct Diff {
    /// The older site: its configuration, its folder, or a node's site.tar
    old_config: Option<PathBuf>,
    #[command(flatten)]
    old: ServerOptions,
    /// Compare only these zones with the server, by name or prefix [default: all]
    #[arg(long, num_args = 1.., value_name = "ZONE", requires = "server")]
    zone: Vec<ZoneName>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Diff {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        match self.old.server()? {
            Some(server) => self.with_server(source, &server),
            None => self.with_site(source, self.old_config.clone().unwrap_or_default()),
        }
    }

    fn with_server(&self, source: &ConfigSource, server: &OldServer) -> Outcome {
        let mut site = load_from(source)?;
        changes_of(&site)?.iter().try_for_each(|changes| for_commands::apply(&mut site, changes))?;
        let named = named_zones(&site.config, &self.zone)?;
        let zones = named.iter().filter_map(|zone| site.zones.get(zone.apex.view()));
        server::run(&site, &zones.map(AsRef::as_ref).collect::<Vec<_>>(), server, self.json)
    }

    fn with_site(&self, source: &ConfigSource, old: PathBuf) -> Outcome {
        let old = match old.is_dir() {
            true => ConfigSource::File(old.join(archive::CONFIG)).served(),
            false => ConfigSource::at(old),
        };
        let [old, new] = [&old, source].map(load_from);
        let (mut old, mut new) = (old?, new?);
        let present = changes_of(&new)?;
        // Live changes are stored on the nodes, so if both sites have nodes, both get the same changes.
        let is_fleet = new.config.has_remote_changes() && !old.config.nodes.is_empty();
        let earlier = if is_fleet { None } else { changes_of(&old)? };
        for (site, changes) in [(&mut old, if is_fleet { &present } else { &earlier }), (&mut new, &present)]
        {
            changes.iter().try_for_each(|changes| for_commands::apply(site, changes))?;
        }
        let differences = diff::between(&old, &new, Time::now());
        print(&differences, self.json)?;
        if differences.is_empty() { Ok(()) } else { Err(Failure::Told) }
    }
}

/// The site's live changes. If they are on nodes that do not answer, this prints a warning and returns `None`.
pub(super) fn changes_of(site: &Site) -> Outcome<Option<Database>> {
    match for_commands::open(site, Contents::WithoutHistory) {
        Err(warning) if !warning.is_error => {
            tell!("{warning}");
            Ok(None)
        }
        opened => Ok(opened?),
    }
}

fn load_from(source: &ConfigSource) -> Outcome<Site> {
    let mut problems = Problems::default();
    load(source.read(&mut problems), problems)
}

/// Loads everything that decides a site's answers, except its live changes. `problems` are those found in `config`. If
/// the load fails, its errors are printed.
pub(super) fn load(config: Option<Config>, problems: Problems) -> Outcome<Site> {
    let mut loader = Loader::for_reading(Time::now());
    loader.faults.general = problems;
    let site = config.and_then(|config| loader.load_answers(config));
    let Some(site) = site else {
        loader.faults.serious().for_each(|problem| tell!("{problem}"));
        return Err(Failure::Told);
    };
    for zone in site.zones().filter(|zone| zone.serial().is_none()) {
        tell!(
            "{}",
            zone.config.place.warning(format_args!(
                "{} has no copy here, so its answers are not compared",
                zone.config.apex
            ))
        );
    }
    Ok(site)
}
