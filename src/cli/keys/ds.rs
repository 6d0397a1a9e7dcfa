//! `nibbled keys ds`.

use std::sync::Arc;

use super::zones::for_each_zone;
use crate::cli::outcome::{Outcome, settled};
use crate::config::Config;
use crate::config::selection::signed_zones;
use crate::config::zone::ZoneConfig;
use crate::dns::reverse::ZoneName;
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;
use crate::keys::{ds, zone_keys};

/// Print the SHA-256 DS records that the parent zones should have now
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled keys ds 2001:db8::/32 --format rpsl\n  nibbled keys ds --format delv > anchors.conf"
)]
pub struct Ds {
    /// Zones, by name or prefix [default: all]
    #[arg(value_name = "ZONE")]
    zones: Vec<ZoneName>,

    /// How to write the records
    #[arg(long, value_enum, default_value_t = Format::Zone)]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Zone-file lines
    Zone,
    /// A trust-anchors block for `delv -a`
    Delv,
    /// ds-rdata lines for a registry's domain object
    Rpsl,
}

impl Ds {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let folder = KeyFolder::of(config)?;
        let zones = signed_zones(config, &self.zones)?;
        let (keys, end) = for_each_zone(zones, |zone| for_parent(&folder, zone));
        if keys.is_empty() && end.is_err() {
            return end;
        }
        lines(&keys, self.format).iter().try_for_each(|line| say!("{line}")).and(end)
    }
}

pub(in crate::cli) fn for_parent(folder: &KeyFolder, zone: &ZoneConfig) -> Outcome<Vec<Arc<Key>>> {
    settled(|problems| zone_keys::for_parent(folder, zone, problems))
}

fn line(key: &Key, format: Format) -> String {
    let (zone, tag, algorithm, digest) = (key.zone, key.tag, key.algorithm.number(), ds::digest(key));
    match format {
        Format::Zone => ds::line(key),
        Format::Delv => format!("    \"{zone}\" static-ds {tag} {algorithm} 2 \"{digest}\";"),
        Format::Rpsl => format!("ds-rdata: {tag} {algorithm} 2 {digest}"),
    }
}

/// `zones` holds one list of keys for each zone.
pub fn lines(zones: &[Vec<Arc<Key>>], format: Format) -> Vec<String> {
    let mut lines = Vec::new();
    for keys in zones {
        // A ds-rdata line does not say which zone it is for.
        if let Some(key) = keys.first().filter(|_| format == Format::Rpsl && zones.len() > 1) {
            lines.push(format!("# {}", key.zone.view().bare()));
        }
        lines.extend(keys.iter().map(|key| line(key, format)));
    }
    if format == Format::Delv {
        [vec!["trust-anchors {".into()], lines, vec!["};".into()]].concat()
    } else {
        lines
    }
}
