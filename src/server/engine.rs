//! A responder as the server runs it: with logging, and a guard against its own faults.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::log::Throttle;
use crate::respond::{Fate, Request, Responder};
use crate::site::Site;

pub struct Engine {
    responder: Responder,
}

impl Engine {
    pub fn new(responder: Responder) -> Self {
        Self { responder }
    }

    /// Puts the response in `out`, which is left empty if there is to be none.
    pub fn handle(&mut self, site: &Site, request: Request<'_>, out: &mut Vec<u8>) {
        static FAULTS: Throttle = Throttle::new();
        static SHEDDING: Throttle = Throttle::new();
        static LIMITING: Throttle = Throttle::new();
        let Request { peer, now, .. } = request;
        // No packet is known to panic. If one ever does, it must not take a worker with it.
        let Ok(report) = catch_unwind(AssertUnwindSafe(|| self.responder.respond(site, request, out))) else {
            FAULTS.error(now, format_args!("a query from {peer} caused an internal error and was dropped"));
            return out.clear();
        };
        match report.fate {
            Fate::SigningFailed => FAULTS.error(now, format_args!("signing failed, so {peer} got SERVFAIL")),
            Fate::Shed => {
                SHEDDING.warn(now, format_args!("signing cannot keep up; new names need TCP or a cookie"))
            }
            Fate::Slipped | Fate::Dropped => {
                LIMITING.warn(now, format_args!("the network of {peer} is over its rate limit"))
            }
            Fate::Answered | Fate::Truncated | Fate::Ignored => {}
        }
    }
}
