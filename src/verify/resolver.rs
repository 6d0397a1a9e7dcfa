//! Asks a recursive resolver: either the system's, or one that the user names.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::dns::client;
use crate::dns::message::{Message, Rcode, flag};
use crate::dns::{Name, NameRef, Rtype};
use crate::files::{Place, Problem, text};

const SYSTEM_RESOLVER: &str = "/etc/resolv.conf";

pub struct Resolver {
    servers: Vec<SocketAddr>,
    search: Vec<Name>,
    /// A name with fewer dots is tried under the search domains first.
    ndots: usize,
    attempts: usize,
    pub timeout: Duration,
    has_answered: AtomicBool,
}

impl Resolver {
    /// Uses `server` if it is given, and otherwise the system's resolvers.
    pub fn new(server: Option<SocketAddr>) -> Result<Self, Problem> {
        if let Some(server) = server {
            return Ok(Self::with_servers(vec![server]));
        }
        match text::read(SYSTEM_RESOLVER.as_ref()) {
            Ok(conf) => Ok(Self::from_conf(&conf)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Self::from_conf(b"")),
            Err(cause) => Err(Place::file(SYSTEM_RESOLVER).unreadable(cause)),
        }
    }

    pub fn with_servers(servers: Vec<SocketAddr>) -> Self {
        let timeout = Duration::from_secs(2);
        Self { servers, search: Vec::new(), ndots: 0, attempts: 2, timeout, has_answered: false.into() }
    }

    /// Parses a resolv.conf(5) file. Like the system's resolver, it skips lines that it does not understand.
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
            timeout: Duration::from_secs(conf.timeout.clamp(1, 30).into()),
            has_answered: false.into(),
        }
    }

    /// Whether any reply has come, with whatever response code.
    pub fn has_answered(&self) -> bool {
        self.has_answered.load(Relaxed)
    }

    /// The names to try, in order, for a name that the user typed, with the search domains applied.
    pub fn candidates(&self, name: &Name, is_absolute: bool) -> Vec<Name> {
        let domains = self.search.iter().filter(|_| !is_absolute);
        let mut names: Vec<_> =
            domains.filter_map(|domain| name.view().rebase(NameRef::ROOT, domain.view())).collect();
        names.insert(if name.view().labels().count() > self.ndots { 0 } else { names.len() }, *name);
        names
    }

    /// A reply that is NOERROR or NXDOMAIN. `flags` go in the header, beside RD.
    pub fn ask(&self, name: &Name, rtype: Rtype, flags: u16) -> Result<Message, String> {
        let mut fault = String::new();
        for server in self.servers.iter().cycle().take(self.servers.len() * self.attempts) {
            let query = client::query(flag::RD | flags, name, rtype, None);
            let reply = query.and_then(|query| client::exchange((*server).into(), &query, self.timeout));
            self.has_answered.fetch_or(reply.is_ok(), Relaxed);
            fault = match reply.map(|wire| Message::parse(&wire)) {
                Ok(Some(reply)) if [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&reply.rcode()) => {
                    return Ok(reply);
                }
                Ok(Some(reply)) => format!("{server} answered {}", reply.rcode()),
                Ok(None) => format!("{server} sent a malformed reply"),
                Err(cause) => format!("no answer from {server}: {cause}"),
            };
        }
        Err(fault)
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
            (&resolver.servers[..], resolver.timeout.as_secs()),
            (&["[::1]:53".parse().unwrap()][..], 1)
        );
        assert_eq!(resolver.candidates(&name("h"), false), ["h.a.example", "h"].map(name));
        assert_eq!(resolver.candidates(&name("h.b"), false), ["h.b", "h.b.a.example"].map(name));
        assert_eq!(resolver.candidates(&name("h"), true), [name("h")]);
    }
}
