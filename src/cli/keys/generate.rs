//! `nibbled keys generate`.

use crate::cli::outcome::{Outcome, settle};
use crate::config::Config;
use crate::dns::reverse::ZoneName;
use crate::files::Problems;
use crate::keys::algorithm::Algorithm;
use crate::keys::generate::{Generator, NewKeys};

/// Make a key for each signed zone that has none, and print the files' names
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled keys generate\n  nibbled keys generate example.net --algorithm ED25519 --split"
)]
pub struct Generate {
    /// Zones, by name or prefix [default: all]
    #[arg(value_name = "ZONE")]
    zones: Vec<ZoneName>,

    /// The keys' algorithm, by name or number: RSASHA256, RSASHA512, ECDSAP256SHA256, ECDSAP384SHA384 or ED25519
    #[arg(long, default_value_t = Algorithm::EcdsaP256)]
    algorithm: Algorithm,

    /// Make a KSK and a ZSK instead of one combined key. A site with `export_to` or [[node]] tables always gets both
    #[arg(long)]
    split: bool,
}

impl Generate {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let (keys, mut problems) =
            (NewKeys { algorithm: self.algorithm, split: self.split }, Problems::default());
        let generator = Generator::new(config, &self.zones, keys, &mut problems)?;
        let (loaded, mut made) = (settle(Some(()), &problems), 0);
        generator.run(|key| {
            made += 1;
            say!("{}", key.path.with_extension("key").display())
        })?;
        loaded?;
        if made == 0 {
            tell!("nothing to do: no signed zone lacks a key");
        }
        Ok(())
    }
}
