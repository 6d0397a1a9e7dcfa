//! Queries other servers during one run of a command. An answer that many zones need is fetched only once.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use super::resolver::Resolver;
use crate::dns::client::{self, Pace, Stream};
use crate::dns::message::{self, Message, edns_flag, flag};
use crate::dns::{Name, Rtype, layout};
use crate::files::parallel::locked;
use crate::site::status::Status;

/// The most name servers that are checked for a zone, and the most addresses of each family for a name.
pub const MAX_SERVERS: usize = 32;
/// The timeout of each attempt at one server.
const TIMEOUTS: [Duration; 3] = [Duration::from_secs(1), Duration::from_secs(1), Duration::from_secs(2)];
/// A resolver can need this long to get past a dead server.
const RESOLVER_TIMEOUT: Duration = Duration::from_secs(5);
/// The pause between two queries to one address, to stay under its rate limit.
const PACE: Duration = Duration::from_millis(5);

/// Why there is no reply.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Silence {
    /// As for an IPv6 address when this host has no IPv6. The server itself may be working.
    #[error("this host has no route to it")]
    NoRoute,
    #[error("{0}")]
    Failed(String),
}

impl From<io::Error> for Silence {
    fn from(cause: io::Error) -> Self {
        match cause.raw_os_error() {
            Some(libc::ENETUNREACH | libc::EADDRNOTAVAIL | libc::EAFNOSUPPORT) => Self::NoRoute,
            Some(libc::ECONNREFUSED) => Self::Failed("connection refused".into()),
            _ => Self::Failed(cause.to_string()),
        }
    }
}

pub type Resolved = Result<Arc<Message>, String>;

/// A cached answer. The first thread that needs it sends the query, and the others wait for the result.
type Slot = Arc<OnceLock<Resolved>>;

#[derive(Default)]
struct Peer {
    pace: Option<Arc<Pace>>,
    has_answered: bool,
    /// Whether every attempt has timed out, for UDP and for TCP in that order. If so, no other zone waits for this
    /// server.
    is_silent: [bool; 2],
}

pub struct Probe {
    resolver: Resolver,
    /// Set once the resolver has failed without ever answering. Then no other zone waits for it.
    resolver_silence: OnceLock<String>,
    resolved: Mutex<HashMap<(Name, Rtype), Slot>>,
    statuses: Mutex<HashMap<SocketAddr, Arc<OnceLock<Option<Status>>>>>,
    peers: Mutex<HashMap<SocketAddr, Peer>>,
}

impl Probe {
    pub fn new(mut resolver: Resolver) -> Self {
        resolver.timeout = resolver.timeout.max(RESOLVER_TIMEOUT);
        Self {
            resolver,
            resolver_silence: OnceLock::new(),
            resolved: Mutex::default(),
            statuses: Mutex::default(),
            peers: Mutex::default(),
        }
    }

    /// For questions to servers whose addresses are known.
    pub fn without_resolver() -> Self {
        Self::new(Resolver::with_servers(Vec::new()))
    }

    /// Asks the resolver as an ordinary client would. The reply has AD set if the resolver validated it.
    pub fn validated(&self, name: &Name, rtype: Rtype) -> Result<Message, String> {
        self.resolver.ask(name, rtype, flag::AD)
    }

    /// Asks the resolver with validation disabled (CD), since a broken chain of trust must not hide the servers.
    pub fn resolve(&self, name: &Name, rtype: Rtype) -> Resolved {
        let cell = locked(&self.resolved).entry((*name, rtype)).or_default().clone();
        let ask = || {
            if let Some(why) = self.resolver_silence.get() {
                return Err(why.clone());
            }
            let reply = self.resolver.ask(name, rtype, flag::CD);
            if let Err(why) = &reply
                && !self.resolver.has_answered()
            {
                self.resolver_silence.get_or_init(|| why.clone());
            }
            reply.map(Arc::new)
        };
        cell.get_or_init(ask).clone()
    }

    /// Whether the resolver has never answered. A failed lookup then says nothing about the name.
    pub fn is_resolver_silent(&self) -> bool {
        !self.resolver.has_answered()
    }

    /// A host's addresses, and the reason if some could not be looked up.
    pub fn addresses(&self, host: &Name) -> (Vec<IpAddr>, Option<String>) {
        let (mut found, mut fault) = (Vec::new(), None);
        for rtype in [Rtype::A, Rtype::AAAA] {
            match self.resolve(host, rtype) {
                Ok(reply) => found.extend(
                    reply.answers(*host, rtype).filter_map(|r| layout::address(&r.data)).take(MAX_SERVERS),
                ),
                Err(cause) => fault = Some(cause),
            }
        }
        (found, fault)
    }

    /// Asks an authoritative server, with DO set.
    pub fn ask(&self, server: SocketAddr, name: &Name, rtype: Rtype) -> Result<Message, Silence> {
        self.exchange(server, false, || client::query(0, name, rtype, Some(edns_flag::DO)))
    }

    /// The server's status, if it runs a release of nibbled that reports one.
    pub fn status(&self, server: SocketAddr) -> Option<Status> {
        let cell = locked(&self.statuses).entry(server).or_default().clone();
        let ask = || {
            Status::in_reply(
                &self.exchange(server, false, || Ok(Status::query(client::random_id()?, None))).ok()?,
            )
        };
        cell.get_or_init(ask).clone()
    }

    pub fn ask_with_cookie(
        &self,
        server: SocketAddr,
        name: &Name,
        rtype: Rtype,
        cookie: [u8; 8],
    ) -> Result<Message, Silence> {
        self.exchange(server, false, || {
            Ok(message::query_with_cookie(client::random_id()?, name.wire(), rtype, cookie))
        })
    }

    pub fn ask_over_tcp(&self, server: SocketAddr, name: &Name, rtype: Rtype) -> Result<Message, Silence> {
        self.exchange(server, true, || client::query(0, name, rtype, Some(edns_flag::DO)))
    }

    fn exchange(
        &self,
        server: SocketAddr,
        is_tcp: bool,
        query: impl Fn() -> io::Result<Vec<u8>>,
    ) -> Result<Message, Silence> {
        let route = server.into();
        for timeout in TIMEOUTS {
            if !self.take_turn(server, is_tcp) {
                break;
            }
            let query = query()?;
            let reply = match is_tcp {
                true => Stream::ask(route, &query, timeout).and_then(|mut stream| stream.receive()),
                false => client::exchange(route, &query, timeout),
            };
            match reply {
                Err(cause) if cause.kind() == ErrorKind::TimedOut => {}
                reply => {
                    let reply =
                        Message::parse(&reply?).ok_or(Silence::Failed("the reply is malformed".into()))?;
                    locked(&self.peers).entry(server).or_default().has_answered = true;
                    return Ok(reply);
                }
            }
        }
        let mut peers = locked(&self.peers);
        let peer = peers.entry(server).or_default();
        peer.is_silent[usize::from(is_tcp)] = is_tcp || !peer.has_answered;
        Err(Silence::Failed("timed out".into()))
    }

    /// Waits until the server may be asked again. Returns false if it is not worth asking.
    fn take_turn(&self, server: SocketAddr, is_tcp: bool) -> bool {
        let pace = {
            let mut peers = locked(&self.peers);
            let peer = peers.entry(server).or_default();
            if peer.is_silent[usize::from(is_tcp)] {
                return false;
            }
            peer.pace.get_or_insert_with(|| Pace::new(PACE).into()).clone()
        };
        pace.wait();
        true
    }
}
