//! Signed questions to another server, and the records of its replies. These calls block.

use std::sync::Arc;
use std::time::{Duration, Instant};

use domain::base::iana::Opcode;
use domain::base::{MessageBuilder, Serial, Ttl};
use domain::rdata::Soa;
use domain::rdata::tsig::Time48;
use domain::tsig::{ClientSequence, Key, ValidationError};

use crate::dns::client::{self, Route, Stream};
use crate::dns::message::{Message, Rcode, Record};
use crate::dns::{Name, Rtype, Time};
use crate::guard::tsig::{BADTIME, Skew, Tsig, TsigKey};
use crate::zone::transfer::Records;

/// The timeouts for each message of a zone transfer, and for the whole transfer.
pub const MESSAGE_TIMEOUT: Duration = Duration::from_secs(20);
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(1800);

/// Checks the replies to one query.
pub struct Verifier(Option<ClientSequence<Arc<Key>>>);

fn tsig_now() -> Time48 {
    Time48::from_u64(Time::now().secs())
}

pub fn text(cause: impl ToString) -> String {
    cause.to_string()
}

pub struct Question {
    pub apex: Name,
    pub qtype: Rtype,
    /// For an IXFR: the MNAME and the serial of the SOA record that says which version the requester has.
    pub soa: Option<(Name, u32)>,
    pub is_notify: bool,
}

impl Question {
    pub fn signed(&self, key: Option<&TsigKey>) -> Result<(Vec<u8>, Verifier), String> {
        let convert = |name: &Name| domain::base::Name::from_octets(name.wire().to_vec()).map_err(text);
        let (apex, mut message) = (convert(&self.apex)?, MessageBuilder::new_vec().question());
        message.header_mut().set_id(client::random_id().map_err(text)?);
        if self.is_notify {
            message.header_mut().set_opcode(Opcode::NOTIFY);
            message.header_mut().set_aa(true);
        }
        message.push((&apex, self.qtype)).map_err(text)?;
        let mut message = message.authority();
        if let Some((name, serial)) = &self.soa {
            let (name, none) = (convert(name)?, Ttl::ZERO);
            message
                .push((&apex, 0, Soa::new(&name, &apex, Serial(*serial), none, none, none, none)))
                .map_err(text)?;
        }
        let mut message = message.additional();
        let sequence =
            key.map(|key| ClientSequence::request(key.client.clone(), &mut message, tsig_now())).transpose();
        Ok((message.finish(), Verifier(sequence.map_err(text)?)))
    }
}

impl Verifier {
    /// Parses a reply, and accepts it only if it is NOERROR and, for a signed query, correctly signed.
    pub fn open(&mut self, wire: Vec<u8>) -> Result<Message, String> {
        let reply = self.authenticate(wire)?;
        if reply.rcode() == Rcode::NOERROR {
            Ok(reply)
        } else {
            Err(format!("the reply is {}", reply.rcode()))
        }
    }

    /// As [`Self::open`], with any response code.
    pub fn authenticate(&mut self, wire: Vec<u8>) -> Result<Message, String> {
        let message = Message::parse_leniently(&wire).ok_or("the reply is malformed")?;
        let verified = match &mut self.0 {
            Some(sequence) => {
                sequence.answer(&mut domain::base::Message::from_octets(wire).map_err(text)?, tsig_now())
            }
            None => Ok(()),
        };
        let explain = |cause| match Tsig::of(&message) {
            // The `domain` crate reports every BADTIME reply as a wrong signature.
            Some(tsig) if tsig.error == BADTIME || matches!(cause, ValidationError::BadTime) => {
                format!("TSIG: BADTIME, {}", Skew::new(tsig.senders_time(), Time::now()))
            }
            _ => format!("TSIG: {cause}"),
        };
        match (message.rcode(), verified.map_err(explain)) {
            (_, Ok(())) => Ok(message),
            (Rcode::NOERROR, Err(cause)) => Err(cause),
            (rcode, Err(cause)) => Err(format!("the reply is {rcode} ({cause})")),
        }
    }
}

/// The records of a transfer.
pub struct Incoming {
    stream: Stream,
    verifier: Verifier,
    waiting: std::vec::IntoIter<Record>,
    /// Octets so far, with names uncompressed.
    size: u64,
    max_mib: u32,
    deadline: Instant,
}

impl Incoming {
    /// `timeout` applies to connecting, and to the first message.
    pub fn ask(
        server: Route,
        (query, verifier): (Vec<u8>, Verifier),
        timeout: Duration,
        max_mib: u32,
    ) -> Result<Self, String> {
        let (stream, waiting) = (Stream::ask(server, &query, timeout).map_err(text)?, Vec::new().into_iter());
        Ok(Self { stream, verifier, waiting, size: 0, max_mib, deadline: Instant::now() + TRANSFER_TIMEOUT })
    }
}

impl Records for Incoming {
    fn next(&mut self) -> Result<Record, String> {
        loop {
            if let Some(record) = self.waiting.next() {
                self.size += (record.owner.wire().len() + 10 + record.data.len()) as u64;
                let fits = self.size <= u64::from(self.max_mib) << 20;
                return if fits {
                    Ok(record)
                } else {
                    Err(format!("it is larger than max_transfer_mib, {}", self.max_mib))
                };
            }
            if Instant::now() > self.deadline {
                return Err(format!("it took longer than {}", humantime::format_duration(TRANSFER_TIMEOUT)));
            }
            self.waiting = self.verifier.open(self.stream.receive().map_err(text)?)?.answer.into_iter();
            self.stream.timeout = MESSAGE_TIMEOUT;
        }
    }

    fn finish(&mut self) -> Result<(), String> {
        if self.waiting.len() > 0 {
            return Err("records follow its closing SOA".into());
        }
        self.verifier.0.take().map_or(Ok(()), ClientSequence::done).map_err(|cause| format!("TSIG: {cause}"))
    }
}
