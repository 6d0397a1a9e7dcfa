//! `nibbled ipref resolve`.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::hosts::HostsFile;
use crate::cli::outcome::{Outcome, failure};
use crate::client;
use crate::config::server::parse_endpoint;
use crate::dns::message::{self, Message, Rcode, flag};
use crate::dns::reverse::parse_domain;
use crate::dns::{Name, NameRef, Rtype, layout};
use crate::files::{Place, Problem, text};
use crate::synth::ipref::Address;

const SYSTEM_RESOLVER: &str = "/etc/resolv.conf";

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
            let resolver = match self.server {
                Some(server) => Resolver::only(server),
                None => Resolver::from_conf(&system_conf()?),
            };
            found = resolver.resolve(&name, self.name.ends_with('.'))?;
        }
        found.iter().try_for_each(|address| say!("{address}"))
    }
}

fn system_conf() -> Outcome<Vec<u8>> {
    match text::read(SYSTEM_RESOLVER.as_ref()) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        other => Ok(other
            .map_err(|cause| Place::file(SYSTEM_RESOLVER).error(format_args!("cannot read: {cause}")))?),
    }
}

#[derive(Debug, PartialEq, Eq)]
struct Resolver {
    servers: Vec<SocketAddr>,
    search: Vec<Name>,
    /// A name with fewer dots is tried under the search domains first.
    ndots: usize,
    attempts: usize,
    patience: Duration,
}

impl Resolver {
    fn only(server: SocketAddr) -> Self {
        Self {
            servers: vec![server],
            search: Vec::new(),
            ndots: 0,
            attempts: 2,
            patience: Duration::from_secs(2),
        }
    }

    /// As resolv.conf(5) has it, which skips the lines that it does not understand.
    fn from_conf(text: &[u8]) -> Self {
        let (conf, _) = resolv_conf::Config::parse_with_errors(text);
        let mut servers: Vec<_> = conf.nameservers.iter().map(|ip| SocketAddr::new(ip.into(), 53)).collect();
        if servers.is_empty() {
            servers.push((Ipv4Addr::LOCALHOST, 53).into());
        }
        Self {
            servers,
            search: conf.get_last_search_or_domain().filter_map(|domain| domain.parse().ok()).collect(),
            ndots: conf.ndots as usize,
            attempts: conf.attempts.clamp(1, 5) as usize,
            patience: Duration::from_secs(conf.timeout.clamp(1, 30).into()),
        }
    }

    fn candidates(&self, name: &Name, is_absolute: bool) -> Vec<Name> {
        let domains = self.search.iter().filter(|_| !is_absolute);
        let mut names: Vec<_> =
            domains.filter_map(|domain| name.view().rebase(NameRef::ROOT, domain.view())).collect();
        names.insert(if name.view().labels().count() > self.ndots { 0 } else { names.len() }, *name);
        names
    }

    fn resolve(&self, name: &Name, is_absolute: bool) -> Outcome<Vec<String>> {
        for name in self.candidates(name, is_absolute) {
            let mut found = Vec::new();
            for claim in self.ask(&name, Rtype::TXT)?.iter().filter_map(|data| Address::from_txt(data)) {
                match claim {
                    Ok(address) => found.push(address.to_string()),
                    Err(cause) => tell!(
                        "{}",
                        Problem::new(format_args!("warning: an AA record of {name} is ignored: {cause}"))
                    ),
                }
            }
            if found.is_empty() {
                let records = [self.ask(&name, Rtype::A)?, self.ask(&name, Rtype::AAAA)?].concat();
                found
                    .extend(records.iter().filter_map(|data| layout::address(data)).map(|ip| ip.to_string()));
            }
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Err(failure(format_args!("{name} has no address")))
    }

    /// The data of the records at the end of the name's aliases.
    fn ask(&self, name: &Name, rtype: Rtype) -> Outcome<Vec<Vec<u8>>> {
        let mut fault = String::new();
        for server in self.servers.iter().cycle().take(self.servers.len() * self.attempts) {
            let query = message::query(client::random_id()?, flag::RD, name.wire(), rtype, None);
            fault = match client::exchange((*server).into(), &query, self.patience)
                .map(|wire| Message::parse(&wire))
            {
                Ok(Some(reply)) if [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&reply.rcode()) => {
                    let at = |owner, rtype| {
                        reply.answer.iter().filter(move |r| (r.owner, r.rtype) == (owner, rtype))
                    };
                    let alias =
                        |owner: &Name| layout::target(Rtype::CNAME, &at(*owner, Rtype::CNAME).next()?.data);
                    let last = std::iter::successors(Some(*name), alias).take(reply.answer.len() + 1).last();
                    return Ok(at(last.unwrap_or(*name), rtype).map(|record| record.data.clone()).collect());
                }
                Ok(Some(reply)) => format!("{server} answered {}", reply.rcode()),
                Ok(None) => format!("{server} sent a malformed reply"),
                Err(cause) => format!("no answer from {server}: {cause}"),
            };
        }
        Err(failure(format_args!("cannot resolve {name}: {fault}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    #[test]
    fn the_system_resolver_follows_resolv_conf() {
        let resolver =
            Resolver::from_conf(b"junk\nnameserver ::1\nsearch a.example\noptions timeout:1 ndots:1\n");
        assert_eq!(
            (&resolver.servers[..], resolver.patience.as_secs()),
            (&["[::1]:53".parse().unwrap()][..], 1)
        );
        assert_eq!(resolver.candidates(&name("h"), false), ["h.a.example", "h"].map(name));
        assert_eq!(resolver.candidates(&name("h.b"), false), ["h.b", "h.b.a.example"].map(name));
        assert_eq!(resolver.candidates(&name("h"), true), [name("h")]);
    }
}
