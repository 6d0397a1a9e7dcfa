//! The hosts file that `nibbled ipref` reads, and its export as zone-file lines.

use std::io::ErrorKind;
use std::path::PathBuf;

use crate::cli::outcome::{Outcome, settle};
use crate::files::{Place, Problems, text};
use crate::synth::ipref::Gateway;
use crate::synth::ipref::hosts::{self, Host, Mapping};

const SYSTEM_HOSTS: &str = "/etc/hosts";
const MAX_HOSTS_FILE: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct HostsFile {
    /// The hosts file [default: /etc/hosts]
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,

    /// The gateway of public entries that name none
    #[arg(long, value_name = "GW")]
    pub gateway: Option<Gateway>,
}

impl HostsFile {
    pub fn read(&self) -> Outcome<Vec<Host>> {
        let file = Place::file(self.hosts.as_deref().unwrap_or(SYSTEM_HOSTS.as_ref()));
        let text = match text::read_any(&file.file, MAX_HOSTS_FILE) {
            Err(cause) if cause.kind() == ErrorKind::NotFound && self.hosts.is_none() => Vec::new(),
            other => other.map_err(|cause| file.unreadable(cause))?,
        };
        let mut problems = Problems::default();
        settle(Some(hosts::parse(&file, &String::from_utf8_lossy(&text), &mut problems)), &problems)
    }

    pub fn export(&self) -> Outcome {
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
