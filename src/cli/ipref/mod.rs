//! `nibbled ipref`.

mod resolve;

use std::io::ErrorKind;
use std::path::PathBuf;

use super::{Outcome, failure, settle};
use crate::files::{Place, Problems, text};
use crate::synth::ipref::hosts::{self, Host, Mapping};
use crate::synth::ipref::{Address, Gateway};

const SYSTEM_HOSTS: &str = "/etc/hosts";
const MAX_HOSTS_FILE: u64 = 256 << 20;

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

#[derive(clap::Args)]
pub struct HostsFile {
    /// The hosts file [default: /etc/hosts]
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,

    /// The gateway of public entries that name none
    #[arg(long, value_name = "GW")]
    gateway: Option<Gateway>,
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

impl HostsFile {
    fn read(&self) -> Outcome<Vec<Host>> {
        let file = Place::file(self.hosts.as_deref().unwrap_or(SYSTEM_HOSTS.as_ref()));
        let text = match text::read_any(&file.file, MAX_HOSTS_FILE) {
            Err(cause) if cause.kind() == ErrorKind::NotFound && self.hosts.is_none() => Vec::new(),
            other => other.map_err(|cause| file.error(format_args!("cannot read: {cause}")))?,
        };
        let mut problems = Problems::default();
        settle(Some(hosts::parse(&file, &String::from_utf8_lossy(&text), &mut problems)), &problems)
    }

    fn export(&self) -> Outcome {
        let (mut lines, mut problems) = (Vec::new(), Problems::default());
        for host in self.read()?.iter().filter(|host| matches!(host.mapping, Mapping::Public { .. })) {
            if host.names.is_empty() {
                problems.push(
                    host.place.warning(format_args!("{} has no host name, so it is left out", host.ip)),
                );
            } else if let Some(address) = problems.keep(host.address(self.gateway.as_ref())).flatten() {
                // A name of one label takes the zone's origin; a longer one is complete.
                let owners = host.names.iter().map(|name| match name.view().labels().count() {
                    1 => name.view().bare(),
                    _ => name.to_string(),
                });
                lines.extend(owners.map(|owner| format!("{owner} IN AA {address}")));
            }
        }
        settle(Some(lines), &problems)?.iter().try_for_each(|line| say!("{line}"))
    }
}
