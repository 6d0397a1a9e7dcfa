//! A responder as the server runs it: with counters, logging, and recovery from panics.

use std::io;
use std::net::IpAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::metrics::Counters;
use super::query_log::Entry;
use super::shared::Shared;
use crate::dns::message::{HEADER, is_update};
use crate::dns::{Name, Time};
use crate::guard::log_throttle::Throttle;
use crate::guard::proxy::Malformed;
use crate::respond::{Deferred, Denied, Disposition, NotifyRefusal, Report, Request, Responder, Transport};
use crate::site::Site;
use crate::site::change_position::CHANGES_ZONE;

static FAULTS: Throttle = Throttle::new();
static SHEDDING: Throttle = Throttle::new();
static LIMITING: Throttle = Throttle::new();
static BAD_PROXY_HEADERS: Throttle = Throttle::new();
static UNSENT: Throttle = Throttle::new();
/// Each cause has its own throttle, so that NOTIFYs from unknown hosts do not hide a primary's wrong key in the log.
static NOTIFY_REFUSALS: [Throttle; NotifyRefusal::KINDS] = [const { Throttle::new() }; _];
static DENIALS: [Throttle; Denied::KINDS] = [const { Throttle::new() }; _];

pub struct Engine {
    shared: Arc<Shared>,
    responder: Responder,
    counters: Arc<Counters>,
}

impl Engine {
    pub fn new(shared: &Arc<Shared>, cache_bytes: usize) -> Self {
        Self {
            shared: shared.clone(),
            responder: Responder::new(cache_bytes),
            counters: shared.metrics.add_worker(),
        }
    }

    pub fn note_bad_header(&self, transport: Transport, balancer: IpAddr, cause: &Malformed, now: Time) {
        self.counters.count(transport, &Report::IGNORED);
        BAD_PROXY_HEADERS.warn(now, format_args!("ignored a message from {balancer}: {cause}"));
    }

    pub fn note_unsent(&self, peer: IpAddr, cause: &io::Error, now: Time) {
        self.counters.unsent.add(1);
        UNSENT.warn(now, format_args!("cannot send a response to {peer}: {cause}"));
    }

    /// The request for which [`Self::handle`] has just reported `Disposition::Deferred`.
    pub fn take_deferred(&mut self) -> Option<Box<Deferred>> {
        self.responder.deferred.take()
    }

    /// Puts the response in `out`, which is left empty if there is to be none.
    pub fn handle(&mut self, site: &Arc<Site>, request: Request<'_>, out: &mut Vec<u8>) -> Report {
        let Request { peer, transport, now, .. } = request;
        self.responder.reuse_answers_of(site);
        // No packet is known to cause a panic. If one ever does, the worker must survive.
        let Ok(report) = catch_unwind(AssertUnwindSafe(|| self.responder.respond(site, request, out))) else {
            FAULTS.error(now, format_args!("a query from {peer} caused an internal error and was dropped"));
            out.clear();
            return Report::IGNORED;
        };
        self.counters.count(transport, &report);
        let name = || report.qtype.and(request.wire.get(HEADER..)).and_then(Name::from_wire);
        match report.disposition {
            Disposition::Answered | Disposition::Truncated | Disposition::Deferred | Disposition::Ignored => {
            }
            Disposition::Notified if name().is_some_and(|zone| zone.wire() == CHANGES_ZONE) => {
                self.shared.changes.wake()
            }
            Disposition::Notified => name().iter().for_each(|zone| self.shared.secondaries.wake(zone)),
            Disposition::SigningFailed => {
                FAULTS.error(now, format_args!("signing failed, so {peer} got SERVFAIL"))
            }
            Disposition::Shed => SHEDDING.warn(
                now,
                format_args!(
                    "signing cannot keep up; queries that need a new \
                    signature are sent to TCP unless they have a valid cookie"
                ),
            ),
            Disposition::Slipped | Disposition::Dropped => {
                LIMITING.warn(now, format_args!("the network of {peer} is over its rate limit"))
            }
        }
        if let Some(notify_refusal) = report.notify_refusal {
            let zone = name().unwrap_or(Name::ROOT);
            NOTIFY_REFUSALS[notify_refusal.kind()]
                .warn(now, format_args!("refused a NOTIFY for {zone} from {peer}: {notify_refusal}"));
        }
        if let Some(denied) = report.denied {
            let (zone, what) = (
                name().unwrap_or(Name::ROOT),
                if is_update(request.wire) { "an UPDATE" } else { "a transfer" },
            );
            let leader =
                site.config.leader().filter(|_| !site.config.takes_changes() && zone.wire() != CHANGES_ZONE);
            let hint =
                if leader.is_some() { "; send UPDATEs and transfer requests to the leader, " } else { "" };
            let message = format_args!(
                "refused {what} of {zone} from {peer}: {denied}{hint}{}",
                leader.unwrap_or_default()
            );
            DENIALS[denied.kind()].warn(now, message);
        }
        if site.config.server.query_log
            && self.shared.query_log.try_send(Entry { peer, transport, name: name(), report }).is_err()
        {
            self.counters.unlogged.add(1);
        }
        report
    }
}
