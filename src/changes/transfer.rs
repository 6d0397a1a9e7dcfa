//! Sends a zone to a client by AXFR (RFC 5936) or IXFR (RFC 1995).

use std::io;
use std::path::Path;

use super::database::Database;
use super::entry::{Author, Revision};
use super::notes::NOTES;
use crate::dns::rrset::SoaNumbers;
use crate::dns::{Rrset, Rtype};
use crate::respond::Stream;
use crate::site::{Applied, Changes, Zone};
use crate::zone::transfer::is_newer;

/// A client that is further behind than this many RRsets gets the whole zone.
const MAX_STEPS: usize = 100_000;

/// `since` is the serial that the client has, if it asked for an IXFR. `store` is the path of the change store.
pub fn send(zone: &Zone, since: Option<u32>, store: &Path, mut out: Stream<'_>) -> io::Result<()> {
    let soa = zone.store.soa().ok_or_else(|| io::Error::other("the zone has no SOA record"))?;
    let (apex, serial) = (zone.store.apex(), zone.store.soa_numbers.serial);
    let put_soa = |out: &mut Stream<'_>, serial| {
        out.put(apex, Rtype::SOA, soa.ttl, &SoaNumbers::with_serial(soa.first(), serial))
    };
    put_soa(&mut out, serial)?;
    if since.is_some_and(|theirs| !is_newer(serial, theirs)) {
        return out.finish();
    }
    match since.and_then(|theirs| revisions_since(zone, theirs, store)) {
        Some(revisions) => {
            for Revision { from, to, steps, .. } in revisions.iter().rev() {
                for (version, is_added) in [(from.unwrap_or_default(), false), (*to, true)] {
                    put_soa(&mut out, version.serial)?;
                    for step in steps.iter().filter(|step| step.rtype != NOTES) {
                        let (own, other) =
                            if is_added { (&step.after, &step.before) } else { (&step.before, &step.after) };
                        own.not_in(other)
                            .try_for_each(|data| out.put(step.owner.view(), step.rtype, own.ttl(), data))?;
                    }
                }
            }
        }
        None => {
            for (owner, rrsets) in zone.store.names() {
                let mut put = |rrset: Rrset<'_>| {
                    rrset.records().try_for_each(|data| out.put(owner.view(), rrset.rtype, rrset.ttl, data))
                };
                rrsets.filter(|rrset| rrset.rtype != Rtype::SOA).try_for_each(&mut put)?;
            }
        }
    }
    put_soa(&mut out, serial)?;
    out.finish()
}

/// The revisions that lead from a serial to the zone in service, the newest first. `None` if the log does not have them
/// all, as after an edit of the zone file, whose records are not logged.
fn revisions_since(zone: &Zone, serial: u32, store: &Path) -> Option<Vec<Revision>> {
    let Changes::Applied(Applied { entry: Some(mut number), .. }) = zone.changes else { return None };
    let (database, mut revisions, mut steps) = (Database::read(store).ok()?, Vec::new(), 0);
    let mut reached = zone.store.soa_numbers.serial;
    while reached != serial {
        let entry = database.entry(number).ok()?.filter(|entry| matches!(entry.author, Author::Client(_)))?;
        let revision = entry
            .revisions
            .into_iter()
            .find(|own| (own.apex, own.to.serial) == (zone.config.apex, reached))?;
        steps += revision.steps.len().max(1);
        let from = revision.from.filter(|_| steps <= MAX_STEPS)?;
        (number, reached) = (from.entry, from.serial);
        revisions.push(revision);
    }
    Some(revisions)
}
