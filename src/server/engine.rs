//! A responder as the server runs it: with counters, logging, and a guard against its own faults.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::Shared;
use super::metrics::Counters;
use super::query_log::Entry;
use crate::dns::Name;
use crate::dns::message::HEADER;
use crate::log::Throttle;
use crate::respond::{Fate, Request, Responder};
use crate::site::Site;

static FAULTS: Throttle = Throttle::new();
static SHEDDING: Throttle = Throttle::new();
static LIMITING: Throttle = Throttle::new();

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

    /// Puts the response in `out`, which is left empty if there is to be none.
    pub fn handle(&mut self, site: &Site, request: Request<'_>, out: &mut Vec<u8>) {
        let Request { peer, transport, now, .. } = request;
        // No packet is known to panic. If one ever does, it must not take a worker with it.
        let Ok(report) = catch_unwind(AssertUnwindSafe(|| self.responder.respond(site, request, out))) else {
            FAULTS.error(now, format_args!("a query from {peer} caused an internal error and was dropped"));
            return out.clear();
        };
        self.counters.count(transport, &report);
        let name = || report.qtype.and(request.wire.get(HEADER..)).and_then(Name::from_wire);
        match report.fate {
            Fate::Answered | Fate::Truncated | Fate::Ignored => {}
            Fate::Notified => name().iter().for_each(|zone| self.shared.secondaries.wake(zone)),
            Fate::SigningFailed => FAULTS.error(now, format_args!("signing failed, so {peer} got SERVFAIL")),
            Fate::Shed => {
                SHEDDING.warn(now, format_args!("signing cannot keep up; new names need TCP or a cookie"))
            }
            Fate::Slipped | Fate::Dropped => {
                LIMITING.warn(now, format_args!("the network of {peer} is over its rate limit"))
            }
        }
        if site.config.server.query_log
            && self.shared.query_log.try_send(Entry { peer, transport, name: name(), report }).is_err()
        {
            self.counters.unlogged.add(1);
        }
    }
}
