//! `nibbled diff`.

use std::path::PathBuf;

use serde::Serialize;

use super::outcome::{Failure, Outcome, counted, say_json};
use super::source::ConfigSource;
use crate::changes::database::{Contents, Database};
use crate::changes::reading;
use crate::config::Config;
use crate::diff::{self, Counts, Difference};
use crate::dns::Time;
use crate::files::{Problems, archive};
use crate::site::{Loader, Site};

/// Print the answers that differ between an older site and this one
///
/// It speaks in addresses, prefixes and names. A changed pool is one line, with an example. Each site has its own live changes.
/// Keys are not compared, and
/// the older site needs none. The exit status is 1 if any answer differs.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled diff ../yesterday/nibbled.toml\n  nibbled diff site.tar --json")]
pub struct Diff {
    /// The older site: its configuration, its folder, or a node's site.tar
    old_config: PathBuf,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'d> {
    same: bool,
    differences: &'d [Difference],
    counts: Counts,
}

impl Diff {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let old = match self.old_config.is_dir() {
            true => ConfigSource::File(self.old_config.join(archive::CONFIG)).served(),
            false => ConfigSource::at(self.old_config),
        };
        let [old, new] = [&old, source].map(|source| {
            let mut problems = Problems::default();
            load(source.read(&mut problems), problems)
        });
        let (mut old, mut new) = (old?, new?);
        let present = changes_of(&new)?;
        // The changes of a fleet are on its nodes, whichever copy of the site names those.
        let is_fleet = new.config.has_remote_changes() && !old.config.nodes.is_empty();
        let earlier = if is_fleet { None } else { changes_of(&old)? };
        for (site, changes) in [(&mut old, if is_fleet { &present } else { &earlier }), (&mut new, &present)]
        {
            changes.iter().try_for_each(|changes| reading::apply(site, changes))?;
        }
        let differences = diff::between(&old, &new, Time::now());
        print(&differences, self.json)?;
        if differences.is_empty() { Ok(()) } else { Err(Failure::Told) }
    }
}

/// The site's live changes. It does without them, and says so, if they are on nodes that do not answer.
pub(super) fn changes_of(site: &Site) -> Outcome<Option<Database>> {
    match reading::open(site, Contents::WithoutHistory) {
        Err(warning) if !warning.is_error => {
            tell!("{warning}");
            Ok(None)
        }
        opened => Ok(opened?),
    }
}

/// Loads all that decides a site's answers, but its live changes. `problems` are those of `config`. It prints the errors that make it fail.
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

pub(super) fn print(differences: &[Difference], is_json: bool) -> Outcome {
    let counts = Counts::of(differences);
    if is_json {
        return say_json(&Report { same: differences.is_empty(), differences, counts });
    }
    differences.iter().try_for_each(|difference| say!("{difference}"))?;
    let Counts { addresses, prefixes, names, zones } = counts;
    match differences {
        [] => say!("No answer differs."),
        _ => say!(
            "The answers differ for {}, {}, {} and {}.",
            counted(addresses, "address"),
            counted(prefixes, "prefix"),
            counted(names, "name"),
            counted(zones, "zone")
        ),
    }
}
