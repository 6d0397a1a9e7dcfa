//! Compares a site with a running server: by a transfer where that is allowed, and by questions for all else.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::Serialize;

use super::answers::subject;
use super::copies::{difference, in_order, left_out, with_copy};
use super::difference::{Difference, Side, Subject};
use super::questions::{self, Question};
use crate::adopt::old::{OldServer, OldZones, TransferError};
use crate::dns::{Name, Rtype, Time};
use crate::files::Problems;
use crate::files::parallel::{locked, parallel_map};
use crate::site::{Site, Zone};
use crate::verify::answer::Answer;

/// How many queries are sent in parallel.
const AT_ONCE: usize = 32;
/// How many unanswered questions are kept to be shown.
const MAX_UNKNOWN: usize = 1000;

#[derive(Default, Serialize)]
pub struct Comparison {
    #[serde(skip)]
    pub differences: Vec<Difference>,
    /// How many RRsets were compared by transfer.
    pub transferred: usize,
    pub asked: usize,
    /// How many of those questions got no answer that could be compared. A zone with no copy here counts as one.
    pub unknown: usize,
    /// The first [`MAX_UNKNOWN`] of those questions.
    pub unanswered: Vec<Unanswered>,
    pub not_transferred: Vec<NotTransferred>,
    /// The zones that the server signs, and for which the site has none of its KSKs.
    #[serde(skip)]
    pub other_keys: Vec<Name>,
}

impl Comparison {
    fn note_unknown(&mut self, subject: Subject, rtype: String, cause: String) {
        self.unknown += 1;
        if self.unanswered.len() < MAX_UNKNOWN {
            self.unanswered.push(Unanswered { subject, rtype, cause });
        }
    }
}

#[derive(Serialize)]
pub struct Unanswered {
    #[serde(flatten)]
    pub subject: Subject,
    #[serde(rename = "type")]
    pub rtype: String,
    pub cause: String,
}

#[derive(Serialize)]
pub struct NotTransferred {
    #[serde(serialize_with = "super::difference::as_text")]
    pub zone: Name,
    pub cause: String,
}

pub enum Step<'s> {
    Transferring(&'s Name),
    /// The number of questions that will be asked.
    Planned(usize),
    /// The number of questions done, and the total.
    Asking(usize, usize),
}

pub struct Comparer<'c> {
    pub site: &'c Site,
    pub server: &'c OldServer,
    pub now: Time,
    pub on_step: &'c (dyn Fn(Step<'_>) + Sync),
}

impl Comparer<'_> {
    pub fn compare(&self, zones: &[&Zone]) -> Comparison {
        let mut result = Comparison::default();
        let (zones, empty): (Vec<&Zone>, Vec<_>) = zones.iter().partition(|zone| zone.serial().is_some());
        for zone in empty {
            let subject = Subject::Zone(zone.config.apex.into());
            result.note_unknown(subject, "zone".into(), "the site has no copy of it".into());
        }
        let copies = self.transfer(&zones, &mut result);
        for copy in copies.all() {
            let (count, differences) = with_copy(self.site, &copies, copy, self.now);
            result.transferred += count;
            result.differences.extend(differences.into_iter().chain(left_out(self.site, copy)));
        }
        let zones = self.shared_zones(&zones, &copies, &mut result);
        let apexes: HashSet<_> = zones.iter().map(|zone| zone.config.apex).collect();
        let open = || {
            let (site, now) = (self.site, self.now);
            let of_zones = zones.iter().flat_map(move |zone| {
                questions::written(site, zone, now).chain(questions::addresses(site, zone, now))
            });
            let of_site = of_zones.chain(questions::pools(site)).filter(|(name, rtype)| {
                let apex = self.site.zone_for(name.view(), *rtype).map(|zone| zone.config.apex);
                apex.is_some_and(|apex| apexes.contains(&apex) && !is_settled(&copies, &apex, name, *rtype))
            });
            of_site.chain(questions::scripts(&copies))
        };
        result.asked = open().count();
        (self.on_step)(Step::Planned(result.asked));
        let mut result = self.ask_all(open(), result);
        result.differences = in_order(result.differences);
        result
    }

    fn transfer(&self, zones: &[&Zone], result: &mut Comparison) -> OldZones {
        let (mut copies, mut unreachable) = (OldZones::default(), None);
        for apex in zones.iter().map(|zone| zone.config.apex) {
            (self.on_step)(Step::Transferring(&apex));
            match unreachable
                .clone()
                .map_or_else(|| self.server.transfer(&apex, &mut Problems::default()), Err)
            {
                Ok(copy) => copies.add(copy),
                Err(cause) => {
                    result.not_transferred.push(NotTransferred { zone: apex, cause: cause.to_string() });
                    unreachable = Some(cause).filter(|cause| matches!(cause, TransferError::Unreachable(_)));
                }
            }
        }
        copies
    }

    /// Returns the zones that the server also has. Each of the others is recorded as one difference. Also records the
    /// zones that the server signs with other keys.
    fn shared_zones<'z>(
        &self,
        zones: &[&'z Zone],
        copies: &OldZones,
        result: &mut Comparison,
    ) -> Vec<&'z Zone> {
        let ask = |zone: &&Zone| {
            let apex = zone.config.apex;
            let reply =
                self.server.exchange(&apex, Rtype::SOA).ok().filter(|_| copies.get(apex.view()).is_none());
            let denial = reply.and_then(|reply| match Answer::of_reply(&reply, &apex, Rtype::SOA) {
                Ok(Answer::Records(soa)) if soa.rtype == Rtype::SOA => None,
                Ok(_) => Some("no such zone".into()),
                Err(cause) => Some(format!("not served ({cause})")),
            });
            (denial, self.has_other_keys(zone))
        };
        let mut shared = Vec::new();
        for (zone, (denial, has_other_keys)) in zones.iter().zip(parallel_map(zones, AT_ONCE, ask)) {
            let apex = zone.config.apex;
            result.other_keys.extend(has_other_keys.then_some(apex));
            let Some(denial) = denial else {
                shared.push(*zone);
                continue;
            };
            let [old, new] =
                [denial, "served".into()].map(|text| Some(Side { values: vec![text], ttl: None }));
            result.differences.push(Difference {
                subject: Subject::Zone(apex.into()),
                what: "zone".into(),
                old,
                new,
                example: None,
            });
            result.not_transferred.retain(|unseen| unseen.zone != apex);
        }
        shared
    }

    fn has_other_keys(&self, zone: &Zone) -> bool {
        let Ok(Answer::Records(theirs)) = self.server.ask(&zone.config.apex, Rtype::DNSKEY) else {
            return false;
        };
        let mut own = zone.keyring.iter().flat_map(|keyring| &keyring.at(self.now).key_signers);
        theirs.rtype == Rtype::DNSKEY && !own.any(|key| theirs.data.contains(&key.dnskey))
    }

    fn ask_all(&self, questions: impl Iterator<Item = Question> + Send, result: Comparison) -> Comparison {
        let (all, done) = (result.asked, AtomicUsize::new(0));
        let (questions, result) = (Mutex::new(questions), Mutex::new(result));
        let next = || locked(&questions).next();
        parallel_map(&[(); AT_ONCE], AT_ONCE, |()| {
            while let Some((name, rtype)) = next() {
                let answer = self.server.ask(&name, rtype);
                self.note(&name, rtype, answer, &mut locked(&result));
                (self.on_step)(Step::Asking(done.fetch_add(1, Relaxed) + 1, all));
            }
        });
        std::mem::take(&mut locked(&result))
    }

    fn note(&self, name: &Name, rtype: Rtype, old: Result<Answer, String>, result: &mut Comparison) {
        let Some(zone) = self.site.zone_for(name.view(), rtype) else { return };
        match old {
            Ok(old) => {
                let new = Answer::of_zone(&self.site.view(zone, self.now).0, name.view(), rtype);
                result.differences.extend(difference(self.site, name, rtype, [old, new]));
            }
            Err(cause) => {
                result.note_unknown(subject([self.site, self.site], name.view()), rtype.to_string(), cause);
            }
        }
    }
}

/// Whether the transferred zone has the answer. If not, the server must still be asked, since it may compute the
/// record.
fn is_settled(copies: &OldZones, apex: &Name, name: &Name, rtype: Rtype) -> bool {
    let Some(rrsets) = copies.get(apex.view()).map(|copy| copy.store.glue(name.view())) else { return false };
    let is_cut = rtype == Rtype::DS && rrsets.get(Rtype::NS).is_some();
    is_cut || rrsets.get(rtype).or(rrsets.get(Rtype::CNAME)).is_some()
}
