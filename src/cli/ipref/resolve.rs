//! `nibbled ipref resolve`.

use std::net::SocketAddr;

use super::hosts::HostsFile;
use crate::cli::outcome::{Outcome, failure};
use crate::config::server::parse_endpoint;
use crate::dns::reverse::parse_domain;
use crate::dns::{Name, Rtype, layout};
use crate::files::Problem;
use crate::synth::ipref::Address;
use crate::verify::resolver::Resolver;

/// Look a name up in the hosts file and then in DNS, and prefer IPREF addresses to plain ones
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled ipref resolve host1.example.net --server 127.0.0.1:5300")]
pub struct Resolve {
    /// A host name, or an address of the hosts file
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
        let mut hosts = self.hosts.read()?;
        hosts.retain(|host| host.names.contains(&name) || self.name.parse() == Ok(host.ip));
        let mut found = Vec::new();
        for host in &hosts {
            found.extend(host.address(self.hosts.gateway.as_ref())?.map(|address| address.to_string()));
        }
        if found.is_empty() {
            found.extend(hosts.iter().map(|host| host.ip.to_string()));
        }
        if found.is_empty() {
            found = resolve(&Resolver::new(self.server)?, &name, self.name.ends_with('.'))?;
        }
        found.iter().try_for_each(|address| say!("{address}"))
    }
}

fn resolve(resolver: &Resolver, name: &Name, is_absolute: bool) -> Outcome<Vec<String>> {
    for name in resolver.candidates(name, is_absolute) {
        let ask = |rtype| {
            let reply = resolver
                .ask(&name, rtype, 0)
                .map_err(|cause| failure(format_args!("cannot resolve {name}: {cause}")))?;
            Outcome::Ok(reply.answers(name, rtype).map(|record| record.data.clone()).collect::<Vec<_>>())
        };
        let mut found = Vec::new();
        for claim in ask(Rtype::TXT)?.iter().filter_map(|data| Address::from_txt(data)) {
            match claim {
                Ok(address) => found.push(address.to_string()),
                Err(cause) => {
                    tell!(
                        "{}",
                        Problem::new(format_args!("warning: an AA record of {name} is ignored: {cause}"))
                    )
                }
            }
        }
        if found.is_empty() {
            let records = [ask(Rtype::A)?, ask(Rtype::AAAA)?].concat();
            found.extend(records.iter().filter_map(|data| layout::address(data)).map(|ip| ip.to_string()));
        }
        if !found.is_empty() {
            return Ok(found);
        }
    }
    Err(failure(format_args!("{name} has no address")))
}
