//! `nibbled ipref resolve`.

use std::net::SocketAddr;

use super::hosts::HostsFile;
use crate::cli::outcome::{Outcome, failure};
use crate::config::server::parse_endpoint;
use crate::dns::reverse::parse_domain;
use crate::synth::ipref::hosts_lookup;
use crate::verify::ipref;
use crate::verify::resolver::Resolver;

/// Look a name up in the hosts file and then in DNS, and prefer IPREF addresses to plain ones
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled ipref resolve host1.example.net --server 127.0.0.1:5300")]
pub struct Resolve {
    /// A host name, or an IP address that is in the hosts file
    name: String,

    #[command(flatten)]
    hosts: HostsFile,

    /// The DNS server to ask [default: those of /etc/resolv.conf]
    #[arg(long, value_name = "ADDR", value_parser = parse_endpoint)]
    server: Option<SocketAddr>,
}

impl Resolve {
    pub(super) fn run(self) -> Outcome {
        let name = parse_domain(&self.name).map_err(failure)?;
        let mut found = hosts_lookup::addresses(
            self.hosts.read()?,
            &name,
            self.name.parse().ok(),
            self.hosts.gateway.as_ref(),
        )?;
        if found.is_empty() {
            let (resolver, is_absolute) = (Resolver::new(self.server)?, self.name.ends_with('.'));
            found = ipref::resolve(&resolver, &name, is_absolute, |warning| tell!("{warning}"))?;
        }
        found.iter().try_for_each(|address| say!("{address}"))
    }
}
