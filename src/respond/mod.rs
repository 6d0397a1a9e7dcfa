//! Turns a query's bytes, its source address and the time into a response and a report. It uses no clock and no socket.

mod additional;
mod answer;
mod opt;
mod query;
mod recent;
mod reply;
mod report;
mod request;
mod route;
mod writer;

use std::sync::Arc;

use self::answer::{Answer, Halt};
use self::opt::{ExtendedError, Opt};
use self::query::{Query, Question};
use self::recent::{Asked, Options, RecentAnswers, Summary};
pub use self::reply::{Deferred, Reply, Stream, Work};
pub use self::report::{Denied, Disposition, NotifyRefusal, Origin, Report};
pub use self::request::{Request, Transport};
use self::route::Route;
use self::writer::{Names, Writer};
use crate::dns::message::{EDNS_SIZE, OPTION_COOKIE, Rcode, edns_flag, flag};
use crate::dns::{Name, Rtype};
use crate::dnssec::signer::{SignError, Signer, Tally};
use crate::dnssec::wide_proofs::WideProofCache;
use crate::guard::rate_limit::{Class, Limited, SlipCounts};
use crate::guard::tsig::Transaction;
use crate::site::{Site, Zone};

/// Everything about a response except its records.
struct Verdict {
    disposition: Disposition,
    rcode: Rcode,
    error: Option<ExtendedError>,
    flags: u16,
    origin: Option<Origin>,
}

impl Verdict {
    const NOTIFIED: Self = Self {
        disposition: Disposition::Notified,
        rcode: Rcode::NOERROR,
        error: None,
        flags: flag::AA,
        origin: None,
    };

    fn new(rcode: Rcode, error: Option<ExtendedError>) -> Self {
        Self { disposition: Disposition::Answered, rcode, error, flags: 0, origin: None }
    }

    fn answered(Summary { rcode, flags, origin, .. }: Summary) -> Self {
        Self { flags, origin: Some(origin), ..Self::new(rcode, None) }
    }

    /// A reply with no records that sends the client to TCP.
    fn truncated(disposition: Disposition) -> Self {
        Self { disposition, flags: flag::TC, ..Self::new(Rcode::NOERROR, None) }
    }
}

/// One worker's state. After its first few queries it allocates no more.
pub struct Responder {
    names: Names,
    state: State,
    /// The request that the last call left for its caller to carry out, if its disposition was `Deferred`.
    pub deferred: Option<Box<Deferred>>,
}

struct State {
    signer: Signer,
    wide_proofs: WideProofCache,
    recent: RecentAnswers,
    seen: Vec<(Name, Rtype)>,
    slip_counts: SlipCounts,
}

/// What is known about the query that is being answered.
struct Context<'a> {
    site: &'a Site,
    request: Request<'a>,
    query: &'a Query<'a>,
    /// TCP or a valid cookie shows that the source address is not forged.
    is_proven: bool,
}

impl Responder {
    pub fn new(cache_bytes: usize) -> Self {
        let state = State {
            signer: Signer::new(cache_bytes),
            wide_proofs: WideProofCache::default(),
            recent: RecentAnswers::default(),
            seen: Vec::new(),
            slip_counts: SlipCounts::default(),
        };
        Self { names: Names::default(), state, deferred: None }
    }

    /// Enables the cache of recent answers for `site`. A question that is repeated within the same second then gets the
    /// same records without a lookup.
    pub fn reuse_answers_of(&mut self, site: &Arc<Site>) {
        self.state.recent.follow(site);
    }

    /// Puts the response in `out`, which is left empty if there is to be none.
    pub fn respond(&mut self, site: &Site, request: Request<'_>, out: &mut Vec<u8>) -> Report {
        out.clear();
        let Some(query) = &Query::parse(request.wire) else { return Report::IGNORED };
        let mut opt = Opt::new(query.edns, &site.nsid);
        let cookie = query.cookie.and_then(|option| site.cookies.exchange(option, request.peer, request.now));
        if let Some(cookie) = &cookie {
            opt.add(OPTION_COOKIE, &cookie.reply);
        }
        let has_valid_cookie = cookie.is_some_and(|cookie| cookie.is_valid);
        let context = &Context { site, request, query, is_proven: has_valid_cookie || request.is_connected };
        let limit = match request.transport {
            Transport::Udp => query.edns.map_or(512, |edns| edns.size.clamp(512, EDNS_SIZE)),
            Transport::Tcp => u16::MAX,
        };
        let tsig_at = query.tsig_at.filter(|_| query.is_well_formed);
        let tsig = tsig_at.and_then(|at| Transaction::begin(request.wire, at, &site.tsig_keys, request.now));
        let room = usize::from(limit).saturating_sub(opt.len() + tsig.as_ref().map_or(0, Transaction::room));
        let mut writer = Writer::new(out, &mut self.names, query.question.as_ref(), room);
        let route =
            route::route(site, query, request, has_valid_cookie, tsig.as_ref().map(Transaction::verdict));
        let verdict = match route {
            Route::Notify => Verdict::NOTIFIED,
            Route::NotifyRefused(notify_refusal) => {
                self.state.limit(context, Class::Error).unwrap_or(match notify_refusal {
                    NotifyRefusal::Tsig(_) => Verdict::new(Rcode::NOTAUTH, None),
                    _ => Verdict::new(Rcode::REFUSED, Some(ExtendedError::Prohibited)),
                })
            }
            Route::Denied(denied) => self.state.limit(context, Class::Error).unwrap_or(match denied {
                Denied::Tsig(_) => Verdict::new(Rcode::NOTAUTH, None),
                _ => Verdict::new(Rcode::REFUSED, Some(ExtendedError::Prohibited)),
            }),
            Route::Deferred(work, question) => {
                let reply = tsig.map(|tsig| Reply::new(query, question, opt, limit.into(), tsig));
                self.deferred = reply.map(|reply| Deferred { work, wire: request.wire.into(), reply }.into());
                out.clear();
                return Report {
                    disposition: Disposition::Deferred,
                    qtype: Some(question.qtype),
                    ..Report::IGNORED
                };
            }
            Route::Serial(zone, question) => {
                self.state.answer(context, zone, &Question { qtype: Rtype::SOA, ..*question }, &mut writer)
            }
            Route::Zone(zone, question) => self.state.answer(context, zone, question, &mut writer),
            Route::Status(ticket) => self.state.status(context, ticket, &mut writer),
            Route::Code(rcode, error) => {
                self.state.limit(context, Class::Error).unwrap_or(Verdict::new(rcode, error))
            }
        };
        let echoed = query.flags & (flag::OPCODE | flag::RD | flag::CD);
        let flags = flag::QR | echoed | verdict.flags | verdict.rcode.to_int() & 15;
        writer.finish(query.id, flags, opt.finish(verdict.rcode, verdict.error));
        match tsig {
            _ if verdict.disposition == Disposition::Dropped => out.clear(),
            Some(mut tsig) if out.len() + tsig.room() <= limit.into() => tsig.sign(out, request.now),
            // There is no room for the TSIG record, which happens only with names of hundreds of octets. TC sends the
            // client to TCP.
            Some(_) => out[2] |= flag::TC.to_be_bytes()[0],
            None => {}
        }
        Report {
            disposition: verdict.disposition,
            qtype: query.question.as_ref().map(|question| question.qtype),
            rcode: verdict.rcode,
            origin: verdict.origin,
            notify_refusal: if let Route::NotifyRefused(notify_refusal) = route {
                Some(notify_refusal)
            } else {
                None
            },
            denied: if let Route::Denied(denied) = route { Some(denied) } else { None },
            signatures: std::mem::take(&mut self.state.signer.tally),
        }
    }
}

impl Context<'_> {
    /// Applies the rate limit. Returns a verdict only if the source address is over its rate.
    fn limit(&self, class: Class, slip_counts: &mut SlipCounts) -> Option<Verdict> {
        let limiter = self.site.rate_limiter.as_ref().filter(|_| !self.is_proven)?;
        let limited = limiter.check(self.request.peer, class, self.request.now, slip_counts)?;
        Some(Verdict::truncated(if limited == Limited::Slip {
            Disposition::Slipped
        } else {
            Disposition::Dropped
        }))
    }
}

impl State {
    fn limit(&mut self, context: &Context<'_>, class: Class) -> Option<Verdict> {
        context.limit(class, &mut self.slip_counts)
    }

    fn status(&mut self, context: &Context<'_>, ticket: Option<&[u8]>, writer: &mut Writer<'_>) -> Verdict {
        if let Some(limited) = self.limit(context, Class::Error) {
            return limited;
        }
        match writer.chaos_text(&context.site.status(ticket, context.request.now).to_txt()) {
            Ok(()) => Verdict { flags: flag::AA, ..Verdict::new(Rcode::NOERROR, None) },
            Err(_) => Verdict::truncated(Disposition::Truncated),
        }
    }

    /// Repeats the cached answer, if this question has already been answered within the present second.
    fn repeat(
        &mut self,
        context: &Context<'_>,
        asked: Asked<'_>,
        writer: &mut Writer<'_>,
    ) -> Option<Verdict> {
        let (summary, records) = self.recent.get(context.site, asked, context.request.now)?;
        if let Some(limited) = context.limit(summary.origin.class(), &mut self.slip_counts) {
            return Some(limited);
        }
        writer.repeat(records, summary.counts);
        self.signer.tally.reused = summary.signatures;
        Some(Verdict::answered(summary))
    }

    /// For a zone's answers, truncation and SERVFAIL are decided here and nowhere else.
    fn answer(
        &mut self,
        context: &Context<'_>,
        zone: &Zone,
        question: &Question<'_>,
        writer: &mut Writer<'_>,
    ) -> Verdict {
        let Context { site, request, query, is_proven } = *context;
        let edns_flags = query.edns.map_or(0, |edns| edns.flags & (edns_flag::DO | edns_flag::CO));
        let options = Options { qtype: question.qtype.to_int(), edns_flags, room: writer.limit() };
        let asked = Asked { name: question.as_sent, options };
        if let Some(verdict) = self.repeat(context, asked, writer) {
            return verdict;
        }
        let (view, phase) = site.view(zone, request.now);
        let outcome = view.lookup(question.name.view(), question.qtype);
        let origin = Origin::of(&outcome);
        // The rate limit is applied before signing, since signing is the cost that a flood tries to cause.
        if let Some(limited) = self.limit(context, origin.class()) {
            return limited;
        }
        self.signer.only_reuses = request.is_overloaded && !is_proven;
        let empty = writer.mark();
        let mut answer = Answer {
            writer,
            signer: &mut self.signer,
            wide_proofs: &mut self.wide_proofs,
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
        let (rcode, flags) = (answer.rcode, if answer.is_authoritative { flag::AA } else { 0 });
        let Err(halt) = written else {
            let ((records, counts), Tally { made, reused }) = (writer.records(), self.signer.tally);
            let summary = Summary { rcode, flags, origin, counts, signatures: reused };
            // An answer is not cached if it needed a fresh signature, since its name is then not popular. Nor is it
            // cached under overload, when it can lack optional records.
            if made == 0 && !self.signer.only_reuses && !site.synth.has_tokens_in(view.apex()) {
                self.recent.keep(site, asked, request.now, summary, records);
            }
            return Verdict::answered(summary);
        };
        writer.rewind(empty);
        match halt {
            Halt::Full => {
                Verdict { rcode, flags: flags | flag::TC, ..Verdict::truncated(Disposition::Truncated) }
            }
            Halt::Unsigned(SignError::Withheld) => Verdict::truncated(Disposition::Shed),
            Halt::Unsigned(SignError::Failed) => Verdict {
                disposition: Disposition::SigningFailed,
                ..Verdict::new(Rcode::SERVFAIL, Some(ExtendedError::Other))
            },
        }
    }
}

#[cfg(test)]
mod tests;
