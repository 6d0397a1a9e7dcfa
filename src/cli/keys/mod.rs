//! `nibbled keys`.

pub(super) mod ds;
pub(super) mod generate;
mod list;
mod roll;
pub(super) mod zones;

use super::outcome::Outcome;
use super::source::ConfigSource;
use crate::files::Place;

/// Make and manage the zones' DNSSEC keys
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  nibbled keys generate\n  nibbled keys ds 2001:db8::/32")]
pub enum Keys {
    Generate(generate::Generate),
    Ds(ds::Ds),
    List(list::List),
    Roll(roll::Roll),
    DsSeen(roll::DsSeen),
}

impl Keys {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let config = source.config()?;
        if matches!(source, ConfigSource::Environment) && config.zones.iter().all(|zone| !zone.dnssec) {
            return Err(Place::file("KEYS").error("the variable must name the key folder").into());
        }
        match self {
            Self::Generate(generate) => generate.run(&config),
            Self::Ds(ds) => ds.run(&config),
            Self::List(list) => list.run(&config),
            Self::Roll(roll) => roll.run(config),
            Self::DsSeen(seen) => seen.run(config),
        }
    }
}
