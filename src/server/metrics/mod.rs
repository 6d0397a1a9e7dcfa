//! What the server counts. Each worker has counters of its own, which only a scrape adds up.

mod count;
pub mod http;
mod render;

use std::sync::{Arc, Mutex};

use self::count::Count;
use crate::dns::Rtype;
use crate::dns::message::Rcode;
use crate::files::parallel::locked;
use crate::respond::{Disposition, Origin, Report, Transport};

/// The values that labels can have. Anything else counts as `other`, so no DNS client can create a new time series.
const TYPES: [Rtype; 20] = [
    Rtype::PTR,
    Rtype::A,
    Rtype::AAAA,
    Rtype::NS,
    Rtype::SOA,
    Rtype::DS,
    Rtype::DNSKEY,
    Rtype::TXT,
    Rtype::MX,
    Rtype::CNAME,
    Rtype::SRV,
    Rtype::CAA,
    Rtype::HTTPS,
    Rtype::CDS,
    Rtype::CDNSKEY,
    Rtype::NID,
    Rtype::L32,
    Rtype::L64,
    Rtype::LP,
    Rtype::ANY,
];
const RCODES: [Rcode; 10] = [
    Rcode::NOERROR,
    Rcode::NXDOMAIN,
    Rcode::REFUSED,
    Rcode::SERVFAIL,
    Rcode::FORMERR,
    Rcode::NOTIMP,
    Rcode::YXDOMAIN,
    Rcode::NOTAUTH,
    Rcode::BADVERS,
    Rcode::BADCOOKIE,
];

/// One worker's counts, on cache lines of their own.
#[derive(Default)]
#[repr(align(128))]
pub struct Counters {
    /// By transport, type and response code.
    queries: [[[Count; RCODES.len() + 1]; TYPES.len() + 1]; 2],
    origins: [Count; Origin::ALL.len()],
    dispositions: [Count; Disposition::ALL.len()],
    made: Count,
    reused: Count,
    refused_notifies: Count,
    denied: Count,
    pub unlogged: Count,
    pub unsent: Count,
}

fn index<T: PartialEq>(all: &[T], value: Option<T>) -> usize {
    all.iter().position(|one| Some(one) == value.as_ref()).unwrap_or(all.len())
}

impl Counters {
    pub fn count(&self, transport: Transport, report: &Report) {
        self.dispositions[report.disposition as usize].add(1);
        if !matches!(report.disposition, Disposition::Ignored | Disposition::Dropped | Disposition::Deferred)
        {
            self.queries[transport as usize][index(&TYPES, report.qtype)][index(&RCODES, Some(report.rcode))]
                .add(1);
        }
        if let Some(origin) = self.origins.get(index(&Origin::ALL, report.origin)) {
            origin.add(1);
        }
        self.refused_notifies.add(report.notify_refusal.is_some().into());
        self.denied.add(report.denied.is_some().into());
        self.made.add(report.signatures.made);
        self.reused.add(report.signatures.reused);
    }
}

#[derive(Default)]
pub struct Metrics {
    workers: Mutex<Vec<Arc<Counters>>>,
    /// Failures, then successes.
    reloads: [Count; 2],
    pub last_reload_failed: Count,
    pub restart_needed: Count,
}

impl Metrics {
    pub fn add_worker(&self) -> Arc<Counters> {
        let counters = Arc::<Counters>::default();
        locked(&self.workers).push(counters.clone());
        counters
    }

    pub fn count_reload(&self, succeeded: bool) {
        self.reloads[usize::from(succeeded)].inc();
        self.last_reload_failed.set((!succeeded).into());
    }
}
