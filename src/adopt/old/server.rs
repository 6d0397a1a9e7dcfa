//! Questions to the old server, and transfers from it. These calls block.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use super::key_file;
use super::script::Script;
use super::zones::OldZone;
use crate::dns::client::{self, Pace, Route, Stream};
use crate::dns::message::{Message, Record};
use crate::dns::{Name, Rtype};
use crate::files::{Problem, Problems};
use crate::guard::tsig::TsigKey;
use crate::secondary::incoming::{Incoming, Question};
use crate::verify::answer::Answer;
use crate::zone::transfer::{Kind, Records, Transfer};

/// For each attempt at a query: whether it uses TCP, and its timeout. The last uses TCP, which rate limits do not
/// affect.
const TRIES: [(bool, Duration); 3] =
    [(false, Duration::from_secs(1)), (false, Duration::from_secs(1)), (true, Duration::from_secs(2))];
/// After this many queries in a row with no reply, the server is assumed to be down.
const MAX_SILENCES: usize = 64;
/// For connecting, and for the first message of a transfer.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_TRANSFER_MIB: u32 = 2048;

pub struct OldServer {
    route: Route,
    key: Option<TsigKey>,
    pace: Pace,
    silences: AtomicUsize,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum TransferError {
    /// The server cannot be reached, so there is no point in trying another zone.
    #[error("{0}")]
    Unreachable(String),
    /// The server sent no record.
    #[error("{0}")]
    Refused(String),
    /// It sent records, but no whole and valid zone.
    #[error("{0}")]
    Faulty(String),
}

impl OldServer {
    /// `rate` is the most questions in a second.
    pub fn new(
        to: SocketAddr,
        from: Option<IpAddr>,
        key_file: Option<&Path>,
        rate: u32,
    ) -> Result<Self, Problem> {
        let key = key_file.map(key_file::read).transpose()?;
        let pace = Pace::new(Duration::from_secs(1) / rate.max(1));
        Ok(Self { route: Route { from, to }, key, pace, silences: 0.into() })
    }

    pub fn address(&self) -> SocketAddr {
        self.route.to
    }

    /// The least time that this many queries take at the configured rate.
    pub fn time_for(&self, questions: usize) -> Duration {
        self.pace.interval.mul_f64(questions as f64)
    }

    /// The error is why the answer is not known.
    pub fn ask(&self, name: &Name, rtype: Rtype) -> Result<Answer, String> {
        Answer::of_reply(&self.exchange(name, rtype)?, name, rtype)
    }

    /// The error is why there is no reply.
    pub fn exchange(&self, name: &Name, rtype: Rtype) -> Result<Message, String> {
        let mut first_fault = None;
        for (is_tcp, timeout) in TRIES {
            if self.silences.load(Relaxed) >= MAX_SILENCES {
                return Err(first_fault.unwrap_or("not asked, since the server had stopped answering".into()));
            }
            self.pace.wait();
            let (query, mut verifier) = question(name, rtype).signed(self.key.as_ref())?;
            let reply = match is_tcp {
                true => Stream::ask(self.route, &query, timeout).and_then(|mut stream| stream.receive()),
                false => client::exchange(self.route, &query, timeout),
            };
            match reply {
                Ok(wire) => {
                    self.silences.store(0, Relaxed);
                    return verifier.authenticate(wire);
                }
                Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
                    first_fault.get_or_insert("connection refused".into())
                }
                Err(cause) => first_fault.get_or_insert(cause.to_string()),
            };
        }
        self.silences.fetch_add(1, Relaxed);
        Err(first_fault.unwrap_or_default())
    }

    /// The whole zone. What is wrong with single records goes to `warnings`.
    pub fn transfer(&self, apex: &Name, warnings: &mut Problems) -> Result<OldZone, TransferError> {
        let query = question(apex, Rtype::AXFR).signed(self.key.as_ref()).map_err(TransferError::Refused)?;
        let incoming = Incoming::ask(self.route, query, TRANSFER_TIMEOUT, MAX_TRANSFER_MIB)
            .map_err(TransferError::Unreachable)?;
        let (mut scripts, mut has_begun) = (Vec::new(), false);
        let source = format!("{apex} from {}", self.address());
        let records = WithoutScripts { incoming, scripts: &mut scripts, has_begun: &mut has_begun };
        let transfer = Transfer {
            records,
            apex: apex.view(),
            source: source.as_ref(),
            current: None,
            asked: Kind::Full,
        };
        let version = transfer.receive();
        let version =
            version.map_err(if has_begun { TransferError::Faulty } else { TransferError::Refused })?;
        warnings.extend(version.warnings.iter().cloned());
        Ok(OldZone::new(version.store, self.address().to_string(), scripts))
    }
}

fn question(name: &Name, qtype: Rtype) -> Question {
    Question { apex: *name, qtype, soa: None, is_notify: false }
}

/// Sets PowerDNS's LUA and ALIAS records aside. Served as data, they would give names that exist and have no answer.
struct WithoutScripts<'s> {
    incoming: Incoming,
    scripts: &'s mut Vec<Script>,
    has_begun: &'s mut bool,
}

impl Records for WithoutScripts<'_> {
    fn next(&mut self) -> Result<Record, String> {
        loop {
            let record = self.incoming.next()?;
            *self.has_begun = true;
            match Script::of(&record) {
                Some(script) => self.scripts.push(script),
                None => return Ok(record),
            }
        }
    }

    fn finish(&mut self) -> Result<(), String> {
        self.incoming.finish()
    }
}
