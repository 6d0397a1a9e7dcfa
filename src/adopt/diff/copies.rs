//! Compares a site with whole copies of another server's zones.

use super::answers::subject;
use super::difference::{Difference, Side};
use super::questions;
use crate::adopt::old::{OldZone, OldZones};
use crate::adopt::zone_text::is_carried_over;
use crate::dns::{Name, NameRef, Rtype, Time};
use crate::site::Site;
use crate::verify::answer::Answer;
use crate::zone::lookup::{Found, View};

/// The answers that differ, if the copies hold all that the other server says. This is how `adopt` checks its result.
pub fn with_copies(site: &Site, copies: &OldZones, now: Time) -> Vec<Difference> {
    let mut found: Vec<_> =
        copies.all().iter().flat_map(|copy| with_copy(site, copies, copy, now).1).collect();
    let written = site.zones().flat_map(|zone| questions::written(site, zone, now));
    for (name, rtype) in written.chain(questions::pools_in_full(site)) {
        let Some(zone) = site.zone_for(name.view(), rtype) else { continue };
        let old = copies
            .get(zone.config.apex.view())
            .map(|copy| Answer::of_zone(&copies.view(copy), name.view(), rtype));
        let new = Answer::of_zone(&site.view(zone, now).0, name.view(), rtype);
        found.extend(difference(site, &name, rtype, [old.unwrap_or(Answer::NoName), new]));
    }
    in_order(found)
}

/// Returns the number of RRsets in the copy, and the differences from the site's zone of the same name. Glue and the NS
/// records of a delegation are compared in both directions, since a query might never reveal them.
pub fn with_copy(site: &Site, copies: &OldZones, copy: &OldZone, now: Time) -> (usize, Vec<Difference>) {
    let (apex, old) = (copy.store.apex(), copies.view(copy));
    let Some(zone) = site.zones.get(apex) else { return (0, Vec::new()) };
    let (new, mut count, mut found) = (site.view(zone, now).0, 0, Vec::new());
    let mut compare = |name: &Name, rtype| {
        found.extend(difference(site, name, rtype, [&old, &new].map(|view| held(view, name.view(), rtype))));
    };
    for (name, rrsets) in copy.store.names() {
        for rrset in rrsets.filter(|rrset| is_carried_over(apex, name.view(), rrset.rtype)) {
            compare(&name, rrset.rtype);
            count += 1;
        }
    }
    for (name, rrsets) in
        zone.store.names().filter(|(name, _)| matches!(new.find(name.view()), Found::Cut { .. }))
    {
        rrsets.for_each(|rrset| compare(&name, rrset.rtype));
    }
    (count, found)
}

/// The copy's records that are too faulty for any site to serve.
pub fn left_out(site: &Site, copy: &OldZone) -> impl Iterator<Item = Difference> {
    copy.store.left_out().filter_map(move |(name, rrset)| {
        difference(site, &name, rrset.rtype, [Answer::Records(rrset.into()), Answer::NoRecord])
    })
}

/// As [`Answer::of_zone`], but glue counts as an answer.
fn held(view: &View<'_>, name: NameRef<'_>, rtype: Rtype) -> Answer {
    match Answer::of_zone(view, name, rtype) {
        Answer::Delegated(_) if matches!(rtype, Rtype::A | Rtype::AAAA) => {
            view.layers().glue(name).get(rtype).map_or(Answer::NoRecord, |glue| Answer::Records(glue.into()))
        }
        answer => answer,
    }
}

/// `answers` are the other server's, and then the site's.
pub fn difference(site: &Site, name: &Name, rtype: Rtype, answers: [Answer; 2]) -> Option<Difference> {
    let is_empty = |answer: &Answer| matches!(answer, Answer::NoName | Answer::NoRecord);
    let shows_denial = answers.iter().all(is_empty);
    let side = |answer: &Answer| {
        let ttl = if let Answer::Records(records) = answer { Some(records.ttl) } else { None };
        (shows_denial || !is_empty(answer)).then(|| Side { values: answer.values(rtype), ttl })
    };
    (answers[0] != answers[1]).then(|| Difference {
        subject: subject([site, site], name.view()),
        what: rtype.to_string(),
        old: side(&answers[0]),
        new: side(&answers[1]),
        example: None,
    })
}

pub fn in_order(mut differences: Vec<Difference>) -> Vec<Difference> {
    differences.sort_by(Difference::order);
    differences.dedup();
    differences
}
