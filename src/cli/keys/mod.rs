//! `nibbled keys`.

pub(super) mod ds;
pub(super) mod export;
mod generate;
mod import;
mod key_host;
mod list;
mod maintain;
mod roll;
mod timeline;
pub(super) mod zones;

use super::outcome::Outcome;
use crate::config::Config;
use crate::files::Place;
use crate::server::config_source::ConfigSource;

/// Make and manage the zones' DNSSEC keys
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  nibbled keys generate\n  nibbled keys ds 2001:db8::/32")]
pub enum Keys {
    Generate(generate::Generate),
    Ds(ds::Ds),
    List(list::List),
    Roll(roll::Roll),
    DsSeen(roll::DsSeen),
    Maintain(maintain::Maintain),
    Export(export::Export),
    Import(import::Import),
}

impl Keys {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let (read, changed) = (|| config(&source.served()), || config(source.original()?));
        match self {
            Self::Generate(generate) => generate.run(&changed()?),
            Self::Ds(ds) => ds.run(&read()?),
            Self::List(list) => list.run(&read()?),
            Self::Roll(roll) => roll.run(changed()?),
            Self::DsSeen(seen) => seen.run(changed()?),
            Self::Maintain(maintain) => maintain.run(source.original()?, changed),
            Self::Export(export) => export.run(changed()?),
            Self::Import(import) => import.run(&changed()?),
        }
    }
}

fn config(source: &ConfigSource) -> Outcome<Config> {
    let config = source.config()?;
    if matches!(source, ConfigSource::Environment) && config.zones.iter().all(|zone| !zone.dnssec) {
        return Err(Place::file("KEYS").error("set this environment variable to the key folder").into());
    }
    Ok(config)
}
