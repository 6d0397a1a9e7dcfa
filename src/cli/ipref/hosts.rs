//! The hosts file that `nibbled ipref` reads, and `nibbled ipref export`.

use std::io::ErrorKind;
use std::path::PathBuf;

use crate::cli::outcome::{Outcome, settle, settled};
use crate::files::{Place, Problems, text};
use crate::synth::ipref::hosts::{self, Host};
use crate::synth::ipref::{Gateway, hosts_lookup};

const SYSTEM_HOSTS: &str = "/etc/hosts";
const MAX_HOSTS_FILE: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct HostsFile {
    /// The hosts file [default: /etc/hosts]
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,

    /// The gateway for public entries that do not name their own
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
        let hosts = self.read()?;
        let lines =
            settled(|problems| Some(hosts_lookup::zone_lines(&hosts, self.gateway.as_ref(), problems)))?;
        lines.iter().try_for_each(|line| say!("{line}"))
    }
}
