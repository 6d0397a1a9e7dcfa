//! `nibbled ipref`.

mod hosts;
mod resolve;

use self::hosts::HostsFile;
use super::outcome::{Outcome, failure};
use crate::synth::ipref::Address;

/// Work with IPREF addresses; needs no configuration
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  nibbled ipref parse gw.example.com + 25b7-2345")]
pub enum Ipref {
    /// Check an address, and print its reference in every notation
    #[command(after_help = "Example:\n  nibbled ipref parse 192.0.2.1 + 12,345,136,118")]
    Parse {
        /// GATEWAY + REFERENCE
        #[arg(required = true)]
        address: Vec<String>,
    },

    Resolve(resolve::Resolve),

    /// Print a hosts file's public entries as AA lines for a zone file
    #[command(after_help = "Example:\n  nibbled ipref export --gateway gw.example.com > ipref.zone")]
    Export(HostsFile),
}

impl Ipref {
    pub(super) fn run(self) -> Outcome {
        match self {
            Self::Parse { address } => {
                let text = address.join(" ");
                let address: Address =
                    text.parse().map_err(|cause| failure(format_args!("{text:?}: {cause}")))?;
                let reference = address.reference();
                say!("gateway  {}\ndecimal  {reference}", address.gateway())?;
                say!("hex      {}\ndotted   {}", reference.to_hex(), reference.to_dotted())
            }
            Self::Resolve(resolve) => resolve.run(),
            Self::Export(file) => file.export(),
        }
    }
}
