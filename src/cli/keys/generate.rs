//! `nibbled keys generate`.

use super::zones::{for_each_zone, keys_of, signed_zones};
use crate::cli::outcome::Outcome;
use crate::config::Config;
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeyFolder, KeySpec};
use crate::keys::key::Key;
use crate::keys::timing::Timing;

/// Make a key for each signed zone that has none, and print the files' names
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled keys generate\n  nibbled keys generate example.net --algorithm ED25519 --split"
)]
pub struct Generate {
    /// Zones, by name or prefix [default: all]
    #[arg(value_name = "ZONE")]
    pub(in crate::cli) zones: Vec<ZoneName>,

    /// By name or number: RSASHA256, RSASHA512, ECDSAP256SHA256, ECDSAP384SHA384 or ED25519
    #[arg(long, default_value_t = Algorithm::EcdsaP256)]
    pub(in crate::cli) algorithm: Algorithm,

    /// Make a KSK and a ZSK, not one combined key. A site with `export_to` always gets those.
    #[arg(long)]
    pub(in crate::cli) split: bool,
}

impl Default for Generate {
    fn default() -> Self {
        Self { zones: Vec::new(), algorithm: Algorithm::EcdsaP256, split: false }
    }
}

impl Generate {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let mut made = 0;
        self.make(config, |key| {
            made += 1;
            say!("{}", key.path.with_extension("key").display())
        })?;
        if made == 0 {
            tell!("nothing to do: no signed zone lacks a key");
        }
        Ok(())
    }

    /// Makes the missing keys, and shows each to `made`.
    pub(in crate::cli) fn make(&self, config: &Config, mut made: impl FnMut(&Key) -> Outcome) -> Outcome {
        let zones = signed_zones(config, &self.zones)?;
        let mut folder = KeyFolder::original(&config.server.keys, false)?;
        let split = self.split || config.server.export_to.is_some();
        let (sound, end) = for_each_zone(zones, |zone| Ok((zone.apex, keys_of(&folder, zone)?.keys)));
        for (apex, existing) in sound {
            // The ZSK is made first, so that a split that was killed halfway is known by its missing KSK.
            let roles: &[bool] = match &existing[..] {
                [] if split => &[false, true],
                [] => &[true],
                [only] if self.split && !only.is_entry_point() && only.algorithm == self.algorithm => &[true],
                _ => &[],
            };
            for &is_entry_point in roles {
                let timing = Timing::immediate(Time::now(), is_entry_point);
                let spec = KeySpec { algorithm: self.algorithm, is_entry_point, ttl: None, timing };
                made(&folder.create(apex.view(), spec)?)?;
            }
        }
        end
    }
}
