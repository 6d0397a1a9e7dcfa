//! The reply to a signed request that is answered later: an UPDATE or a transfer.

use std::io;
use std::sync::Arc;

use super::opt::{ExtendedError, Opt};
use super::query::{Query, Question};
use super::writer::{Names, RECORD_OVERHEAD, Section, Writer};
use crate::config::client::ClientConfig;
use crate::dns::message::{CLASS_IN, Rcode, Record, flag};
use crate::dns::{Name, NameRef, Rtype, Time};
use crate::guard::tsig::Transaction;

/// A message of a transfer is sent once its records reach this size. Compression pointers cannot address more.
const MESSAGE_SIZE: usize = 16 << 10;
/// The longest text of an Extended DNS Error, in octets.
const MAX_REASON: usize = 300;

/// The kinds of request that cannot be answered without blocking.
#[derive(Clone)]
pub enum Work {
    Update(Arc<ClientConfig>),
    /// An AXFR or IXFR of a zone that the client may read.
    Transfer(Arc<ClientConfig>),
    /// Another node asks for the changes.
    Replication,
}

/// A request that the server has to carry out, and then reply to.
pub struct Deferred {
    pub work: Work,
    pub wire: Vec<u8>,
    pub reply: Reply,
}

pub struct Reply {
    id: u16,
    flags: u16,
    pub name: Name,
    as_sent: Vec<u8>,
    pub qtype: Rtype,
    class: u16,
    opt: Opt,
    limit: usize,
    tsig: Transaction,
}

impl Reply {
    pub(super) fn new(
        query: &Query<'_>,
        question: &Question<'_>,
        opt: Opt,
        limit: usize,
        tsig: Transaction,
    ) -> Self {
        let (flags, Question { name, as_sent, qtype, class }) =
            (query.flags & (flag::OPCODE | flag::RD), *question);
        Self {
            id: query.id,
            flags: flags | flag::QR,
            name,
            as_sent: as_sent.into(),
            qtype,
            class,
            opt,
            limit,
            tsig,
        }
    }

    fn message(&mut self, flags: u16, mut opt: Opt, records: &[Record], now: Time) -> Vec<u8> {
        let (mut out, mut names) = (Vec::new(), Names::default());
        let question =
            Question { name: self.name, as_sent: &self.as_sent, qtype: self.qtype, class: self.class };
        let mut writer = Writer::new(&mut out, &mut names, Some(&question), usize::MAX);
        for Record { owner, rtype, ttl, data, .. } in records {
            // The writer has no limit to exceed.
            let _ = writer.record(Section::Answer, owner.wire(), *rtype, *ttl, data);
        }
        writer.finish(self.id, self.flags | flags, opt.finish(Rcode::NOERROR, None));
        self.tsig.sign(&mut out, now);
        out
    }

    /// A response code alone. A client that uses EDNS also gets the reason, if there is room (RFC 8914).
    pub fn code(mut self, rcode: Rcode, reason: Option<&str>, now: Time) -> Vec<u8> {
        let mut opt = self.opt.clone();
        if let Some(reason) = reason {
            let room = self.limit.saturating_sub(self.as_sent.len() + opt.len() + self.tsig.room() + 22);
            let end = (0..=room.min(MAX_REASON).min(reason.len())).rfind(|end| reason.is_char_boundary(*end));
            let error =
                if rcode == Rcode::REFUSED { ExtendedError::Prohibited } else { ExtendedError::Other };
            opt.explain(error, &reason[..end.unwrap_or(0)]);
        }
        self.message(rcode.to_int() & 15, opt, &[], now)
    }

    /// Starts a reply of records, split over as many messages as they need. `clock` gives the time for each message's
    /// TSIG signature.
    pub fn stream<'s>(
        self,
        clock: fn() -> Time,
        send: &'s mut dyn FnMut(Vec<u8>) -> io::Result<()>,
    ) -> Stream<'s> {
        Stream { reply: self, clock, send, waiting: Vec::new(), size: 0 }
    }
}

pub struct Stream<'s> {
    reply: Reply,
    clock: fn() -> Time,
    send: &'s mut dyn FnMut(Vec<u8>) -> io::Result<()>,
    waiting: Vec<Record>,
    size: usize,
}

impl Stream<'_> {
    pub fn put(&mut self, owner: NameRef<'_>, rtype: Rtype, ttl: u32, data: &[u8]) -> io::Result<()> {
        let size = owner.wire().len() + RECORD_OVERHEAD + data.len();
        if self.size + size > MESSAGE_SIZE && !self.waiting.is_empty() {
            self.flush()?;
        }
        self.size += size;
        self.waiting.push(Record { owner: owner.to_name(), rtype, class: CLASS_IN, ttl, data: data.into() });
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let message = self.reply.message(flag::AA, self.reply.opt.clone(), &self.waiting, (self.clock)());
        self.waiting.clear();
        self.size = 0;
        (self.send)(message)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()
    }
}
