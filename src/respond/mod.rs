//! Query bytes, peer and time in; response bytes and a report out. No clock and no socket.

mod additional;
mod answer;
mod opt;
mod query;
mod writer;

use self::answer::{Answer, Halt};
use self::opt::{ExtendedError, Opt};
use self::query::{Opcode, Query, Question};
use self::writer::{Names, Writer};
use crate::dns::message::{CLASS_IN, EDNS_SIZE, Rcode, edns_flag, flag};
use crate::dns::{Name, Rtype, Time};
use crate::dnssec::signer::{SignError, Signer, Tally};
use crate::site::{Site, Zone};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

#[derive(Clone, Copy)]
pub struct Request<'q> {
    pub wire: &'q [u8],
    pub transport: Transport,
    pub now: Time,
}

/// What became of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Answered,
    /// The answer did not fit.
    Truncated,
    SigningFailed,
    /// It was not a query.
    Ignored,
}

#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub fate: Fate,
    pub rcode: Rcode,
    pub signatures: Tally,
}

/// An error that is known without looking at a zone's data.
type Refusal = (Rcode, Option<ExtendedError>);

/// How a response ends, apart from its records.
struct Verdict {
    fate: Fate,
    rcode: Rcode,
    error: Option<ExtendedError>,
    flags: u16,
}

impl From<Refusal> for Verdict {
    fn from((rcode, error): Refusal) -> Self {
        Self { fate: Fate::Answered, rcode, error, flags: 0 }
    }
}

/// One worker's state. After its first few queries it allocates no more.
pub struct Responder {
    names: Names,
    scratch: Scratch,
}

struct Scratch {
    signer: Signer,
    seen: Vec<(Name, Rtype)>,
}

impl Responder {
    pub fn new(cache_bytes: usize) -> Self {
        Self {
            names: Names::default(),
            scratch: Scratch { signer: Signer::new(cache_bytes), seen: Vec::new() },
        }
    }

    /// Puts the response in `out`, which is left empty if there is to be none.
    pub fn respond(&mut self, site: &Site, request: Request<'_>, out: &mut Vec<u8>) -> Report {
        out.clear();
        let Some(query) = &Query::parse(request.wire) else {
            return Report { fate: Fate::Ignored, rcode: Rcode::NOERROR, signatures: Tally::default() };
        };
        let mut opt = Opt::new(query.edns, &site.nsid);
        let limit = match request.transport {
            Transport::Udp => query.edns.map_or(512, |edns| edns.size.clamp(512, EDNS_SIZE)),
            Transport::Tcp => u16::MAX,
        };
        let mut writer =
            Writer::new(out, &mut self.names, query.question.as_ref(), usize::from(limit) - opt.len());
        let verdict = match route(site, query) {
            Ok((zone, question)) => self.scratch.answer(site, zone, (query, question), request, &mut writer),
            Err(refusal) => refusal.into(),
        };
        let echoed = query.flags & (flag::OPCODE | flag::RD | flag::CD);
        let flags = flag::QR | echoed | verdict.flags | verdict.rcode.to_int() & 15;
        writer.finish(query.id, flags, opt.finish(verdict.rcode, verdict.error));
        Report {
            fate: verdict.fate,
            rcode: verdict.rcode,
            signatures: std::mem::take(&mut self.scratch.signer.tally),
        }
    }
}

impl Scratch {
    /// Truncation and SERVFAIL are decided here and nowhere else.
    fn answer(
        &mut self,
        site: &Site,
        zone: &Zone,
        (query, question): (&Query<'_>, &Question<'_>),
        request: Request<'_>,
        writer: &mut Writer<'_>,
    ) -> Verdict {
        let (view, phase) = site.view(zone, request.now);
        let outcome = view.lookup(question.name.view(), question.qtype);
        let empty = writer.mark();
        let mut answer = Answer {
            writer,
            signer: &mut self.signer,
            seen: &mut self.seen,
            question,
            config: &zone.config,
            view: &view,
            phase,
            dnssec: phase.is_some() && query.wants_dnssec(),
            takes_compact_nxdomain: query.has_edns_flag(edns_flag::CO),
            rcode: Rcode::NOERROR,
            is_authoritative: true,
        };
        let written = answer.write(&outcome);
        let flags = if answer.is_authoritative { flag::AA } else { 0 };
        let whole = Verdict { fate: Fate::Answered, rcode: answer.rcode, error: None, flags };
        let Err(halt) = written else { return whole };
        writer.rewind(empty);
        match halt {
            Halt::Full => Verdict { fate: Fate::Truncated, flags: flags | flag::TC, ..whole },
            Halt::Unsigned(SignError::Failed) => {
                Verdict { fate: Fate::SigningFailed, ..(Rcode::SERVFAIL, Some(ExtendedError::Other)).into() }
            }
        }
    }
}

/// The zone that answers a query, or why none does.
fn route<'a>(site: &'a Site, query: &'a Query<'a>) -> Result<(&'a Zone, &'a Question<'a>), Refusal> {
    use ExtendedError::{InvalidQueryType, NotAuthoritative, NotSupported, Prohibited};
    let question = match (query.opcode(), &query.question) {
        _ if query.edns.is_some_and(|edns| edns.version != 0) => Err((Rcode::BADVERS, None)),
        (Opcode::Other, _) => Err((Rcode::NOTIMP, Some(NotSupported))),
        _ if !query.is_well_formed => Err((Rcode::FORMERR, None)),
        (Opcode::Update | Opcode::Notify, _) => Err((Rcode::REFUSED, Some(Prohibited))),
        (Opcode::Query, None) => Err((Rcode::FORMERR, None)),
        (Opcode::Query, Some(question)) => Ok(question),
    }?;
    match question.qtype {
        Rtype::NXNAME | Rtype::OPT | Rtype::TSIG => Err((Rcode::FORMERR, Some(InvalidQueryType))),
        _ if question.class != CLASS_IN => Err((Rcode::REFUSED, Some(NotSupported))),
        Rtype::AXFR | Rtype::IXFR => Err((Rcode::REFUSED, Some(Prohibited))),
        Rtype::MAILA | Rtype::MAILB | Rtype::TKEY => Err((Rcode::NOTIMP, Some(NotSupported))),
        _ if query.has_tsig => Err((Rcode::NOTAUTH, Some(NotSupported))),
        qtype => match site.zone_for(question.name.view(), qtype) {
            Some(zone) => Ok((zone, question)),
            None => Err((Rcode::REFUSED, Some(NotAuthoritative))),
        },
    }
}

#[cfg(test)]
mod tests;
