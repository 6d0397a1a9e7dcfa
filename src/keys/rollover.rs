//! Plans key rollovers (RFC 6781, RFC 7583) as changes to key files.
//!
//! A plan depends only on the key files, and the zone stays valid if only its first few steps are written. So
//! planning again finishes a command that was killed.
//!
//! The old keys' times are written last. Until they are written, nothing shows that any node has received the new
//! key, whatever times its own file has, so a new plan starts the waits again.

use std::sync::Arc;
use std::time::Duration;

use super::algorithm::Algorithm;
use super::folder::{KeySpec, Step};
use super::key::Key;
use super::keyring::Keyring;
use super::timing::{Event, PENDING, Timing};
use crate::dns::{Rrset, Time};

/// How long old data can survive on nodes and in caches. A rollover's waits are computed from these.
#[derive(Clone, Copy, Debug)]
pub struct Margins {
    /// `key_delay`: the longest that key files take to reach every node, and the most by which clocks differ.
    pub delay: Duration,
    pub dnskey_ttl: Duration,
    /// The longest TTL of any record in the zone.
    pub longest_ttl: Duration,
    pub ds_ttl: Duration,
}

/// What a rollover is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// Replace the key that the DS names.
    EntryPoint,
    Zsk,
    /// Give a combined key a ZSK, which makes it a KSK.
    Split,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("it has no key that signs now")]
    NoSigner,
    #[error("it has no separate ZSK; leave out --zsk to roll its combined key, or use --split")]
    NoZsk,
    #[error("its key lacks the KSK flag, so all keys must change; add --algorithm with another algorithm")]
    Unflagged,
    #[error("it has a ZSK already")]
    IsSplit,
    #[error("a change of algorithm replaces every key; leave out --zsk")]
    AlgorithmOfZsk,
    #[error(
        "it signs with several algorithms; finish that rollover, or name the one to keep with --algorithm"
    )]
    SeveralAlgorithms,
    #[error("another rollover is under way; `nibbled keys list` shows what it waits for")]
    Busy,
    #[error("no rollover is waiting for the parent")]
    NothingWaiting,
    #[error("some caches cannot use the new key before {0}; keep the old DS at the parent until then")]
    TooEarly(Time),
    #[error(
        "the nodes have not been seen to serve the new key; keep the old DS, and see what `nibbled keys maintain` waits for"
    )]
    Unconfirmed,
    #[error(
        "its parent is served here, and has no DS for the new key {0}; put the output of `nibbled keys ds` there first"
    )]
    NotAtParent(u16),
    #[error("its parent is served here, and still has a DS of the old algorithm; remove that first")]
    OldAlgorithmAtParent,
}

pub struct Planner {
    /// The keys that sign now or will, the oldest first.
    live: Vec<Arc<Key>>,
    margins: Margins,
    now: Time,
}

impl Planner {
    pub fn new(keyring: &Keyring, margins: Margins, now: Time) -> Result<Self, Refusal> {
        let phases = keyring.from(now);
        let mut live = keyring.keys.clone();
        live.retain(|key| {
            key.timing.is_pending(Event::Activate) || phases.iter().any(|phase| phase.signs_with(key))
        });
        live.sort_by_key(|key| seniority(key));
        // Key files hold whole seconds, and rounding down would shorten the first wait.
        let now = Time::from_secs(now.secs() + 1);
        if phases[0].zone_signers.is_empty() {
            Err(Refusal::NoSigner)
        } else {
            Ok(Self { live, margins, now })
        }
    }

    /// When every node has passed `time`, and caches have dropped what they got before it.
    fn settled(&self, time: Time, ttl: Duration) -> Time {
        time + self.margins.delay + ttl
    }

    /// The first moment by which every node has the files written now.
    fn start(&self) -> Time {
        self.now + self.margins.delay
    }

    fn created(&self) -> Timing {
        Timing::default().with(Event::Created, self.now)
    }

    /// Splits the keys into those that a DS can name and the ZSKs. If no key has the KSK flag, a DS can name any.
    fn by_role(&self) -> (Vec<&Arc<Key>>, Vec<&Arc<Key>>) {
        let has_flagged = self.live.iter().any(|key| key.is_entry_point());
        self.live.iter().partition(|key| key.is_entry_point() || !has_flagged)
    }

    /// Plans a whole rollover, with a time for every step. If `algorithm` is a new one, all keys are replaced.
    pub fn roll(&self, goal: Goal, algorithm: Option<Algorithm>) -> Result<Vec<Step>, Refusal> {
        let target = algorithm.unwrap_or(self.live[0].algorithm);
        match (!self.changes_algorithm(Some(target)), goal, algorithm) {
            (true, Goal::Zsk, _) => self.roll_zsk(),
            (true, Goal::EntryPoint, _) => Ok(self.roll_entry_point()),
            (true, Goal::Split, _) => self.split(),
            (false, _, None) => Err(Refusal::SeveralAlgorithms),
            (false, Goal::Zsk, _) => Err(Refusal::AlgorithmOfZsk),
            (false, ..) => self.roll_algorithm(target, goal == Goal::Split),
        }
    }

    pub fn changes_algorithm(&self, algorithm: Option<Algorithm>) -> bool {
        algorithm.is_some_and(|target| self.live.iter().any(|key| key.algorithm != target))
    }

    /// Whether a ZSK signs now.
    pub fn is_split(&self) -> bool {
        self.by_role().1.iter().any(|key| key.timing.is_working(self.now))
    }

    /// As [`Self::roll`], but only the first stage gets a time. The rest is left to `keys maintain`.
    pub fn begin(&self, goal: Goal, algorithm: Option<Algorithm>) -> Result<Vec<Step>, Refusal> {
        let first_stage_only = |timing: Timing, before: Timing| {
            let is_new =
                |(event, time): &(Event, Time)| self.start() < *time && before.get(*event) != Some(*time);
            let timing = timing
                .changes()
                .filter(is_new)
                .fold(timing, |timing, (event, _)| timing.with(event, PENDING));
            match timing.is_pending(Event::SyncDelete) {
                true => timing.with(Event::Inactive, PENDING).with(Event::Delete, PENDING),
                false => timing,
            }
        };
        let steps = self.roll(goal, algorithm)?.into_iter().filter_map(|step| match step {
            Step::Create(spec) => Some(Step::Create(KeySpec {
                timing: first_stage_only(spec.timing, Timing::default()),
                ..spec
            })),
            Step::Retime(key, timing) => retime(&key, first_stage_only(timing, key.timing)),
        });
        Ok(steps.collect())
    }

    /// When the oldest key that a rollover would replace started signing.
    pub fn in_service_since(&self, goal: Goal) -> Option<Time> {
        let (entry_points, zsks) = self.by_role();
        let keys = if goal == Goal::Zsk { zsks } else { entry_points };
        keys.into_iter().map(|key| key.timing.in_service_since()).min()
    }

    /// The times for a pre-published ZSK, which starts signing once every cache knows it.
    fn prepublished(&self) -> Timing {
        let switch = self.settled(self.start(), self.margins.dnskey_ttl);
        self.created().with(Event::Publish, self.start()).with(Event::Activate, switch)
    }

    /// Adds a ZSK to a combined key. The combined key stays published, so its DS and cached signatures stay valid.
    fn split(&self) -> Result<Vec<Step>, Refusal> {
        let (entry_points, zsks) = self.by_role();
        if let [zsk] = zsks[..]
            && zsk.timing.is_pending(Event::Activate)
        {
            return Ok(Vec::from_iter(retime(zsk, brought_forward(zsk.timing, self.prepublished()))));
        }
        match entry_points[..] {
            _ if !zsks.is_empty() => Ok(Vec::new()),
            [only] if only.is_entry_point() => {
                Ok(vec![successor(only, only.algorithm, false, self.prepublished())])
            }
            [_] => Err(Refusal::Unflagged),
            _ => Err(Refusal::Busy),
        }
    }

    /// Pre-publication: RFC 7583 §3.2.1.
    fn roll_zsk(&self) -> Result<Vec<Step>, Refusal> {
        let (_, zsks) = self.by_role();
        let (old, new) = succession(&zsks);
        let model = old.last().ok_or(Refusal::NoZsk)?;
        let (plan, switch) = (self.prepublished(), self.settled(self.start(), self.margins.dnskey_ttl));
        let first = match new {
            Some(new) => retime(new, brought_forward(new.timing, plan)),
            None => Some(successor(model, model.algorithm, false, plan)),
        };
        let earliest = new.filter(|_| first.is_none()).and_then(|new| {
            Some(new.timing.active_from()?.max(new.timing.published_from() + self.margins.dnskey_ttl))
        });
        let is_retiring = |key: &Key| {
            let end = key.timing.get(Event::Inactive).filter(|_| key.timing.get(Event::Delete).is_some());
            earliest.zip(end).is_some_and(|(earliest, end)| (earliest..=switch).contains(&end))
        };
        let unscheduled = old.iter().filter(|key| !is_retiring(key));
        let retirements = unscheduled.filter_map(|key| retime(key, self.retired(key.timing, switch)));
        Ok(first.into_iter().chain(retirements).collect())
    }

    /// The times for a key that stops signing at `end`, and stays published until its signatures have left the
    /// caches.
    fn retired(&self, timing: Timing, end: Time) -> Timing {
        timing.with(Event::Inactive, end).with(Event::Delete, self.settled(end, self.margins.longest_ttl))
    }

    /// Double-KSK: RFC 7583 §3.3.1. A combined key signs data too, so it is pre-published first.
    fn roll_entry_point(&self) -> Vec<Step> {
        let (entry_points, zsks) = self.by_role();
        let (old, new) = succession(&entry_points);
        let known = self.settled(self.start(), self.margins.dnskey_ttl);
        let active = if zsks.is_empty() { known } else { self.start() };
        let ready = self.settled(active, self.margins.dnskey_ttl);
        let plan = self.created().with(Event::Publish, self.start()).with(Event::Activate, active);
        let plan = plan.with(Event::SyncPublish, ready);
        if let Some(new) = new {
            return resume(new, plan, old, &[]);
        }
        let new = old.last().map(|model| successor(model, model.algorithm, model.is_entry_point(), plan));
        new.into_iter().chain(keep_in_service(old, Some(ready))).collect()
    }

    /// RFC 6781 §4.1.4: the new algorithm's signatures must reach every cache before its keys are published.
    fn roll_algorithm(&self, target: Algorithm, splits: bool) -> Result<Vec<Step>, Refusal> {
        let (new, old): (Vec<_>, Vec<_>) = self.live.iter().partition(|key| key.algorithm == target);
        let (old_entry_points, old_zsks): (Vec<_>, Vec<_>) =
            old.iter().copied().partition(|key| key.is_entry_point() || old.len() == 1);
        let published = self.settled(self.start(), self.margins.longest_ttl);
        let ready = self.settled(published, self.margins.dnskey_ttl);
        let zsk_plan = self.created().with(Event::Activate, self.start()).with(Event::Publish, published);
        let plan = zsk_plan.with(Event::SyncPublish, ready);
        let new_entry_point = new.iter().rfind(|key| key.is_entry_point());
        let is_under_way = new_entry_point.is_some_and(|new| is_scheduled(new, plan, &old_entry_points));
        let new_zsks = new.iter().filter(|key| !key.is_entry_point() && !is_under_way);
        let mut steps: Vec<_> =
            new_zsks.filter_map(|key| retime(key, restarted(key.timing, zsk_plan))).collect();
        match new_entry_point {
            // A return to the old algorithm is a separate rollover, which must wait until this one ends.
            Some(leaving) if leaving.timing.get(Event::SyncDelete).is_some() => return Err(Refusal::Busy),
            Some(_) if splits && new.len() == 1 => return Err(Refusal::Busy),
            Some(new) => steps.extend(resume(new, plan, &old_entry_points, &old_zsks)),
            None if old_entry_points.len() > 1 || old_zsks.len() > 1 => return Err(Refusal::Busy),
            None => {
                if (splits || old.len() > 1) && new.is_empty() {
                    steps.push(successor(old[0], target, false, zsk_plan));
                }
                steps.push(successor(old[0], target, true, plan));
                steps.extend(
                    keep_in_service(&old_zsks, None).chain(keep_in_service(&old_entry_points, Some(ready))),
                );
            }
        }
        Ok(steps)
    }

    /// The key whose DS is to replace the others, if a rollover has one.
    fn successor(&self) -> Option<&Arc<Key>> {
        let (entry_points, _) = self.by_role();
        let staying = entry_points.iter().rfind(|key| key.timing.get(Event::SyncDelete).is_none())?;
        self.replaced_by(staying).next().map(|_| *staying)
    }

    /// The new key whose DS the parent has not been seen to serve, and the time from which that DS may be added.
    pub fn awaited(&self) -> Option<(&Arc<Key>, Time)> {
        let key = self.successor().filter(|key| key.timing.get(Event::DsPublish).is_none())?;
        Some((key, key.timing.get(Event::SyncPublish).filter(|ready| *ready != PENDING)?))
    }

    fn replaced_by<'a>(&'a self, new: &'a Key) -> impl Iterator<Item = &'a Arc<Key>> {
        let is_rival =
            |key: &Key| key.algorithm != new.algorithm || key.is_entry_point() == new.is_entry_point();
        self.live.iter().filter(move |key| key.fingerprint != new.fingerprint && is_rival(key))
    }

    /// Retires the old keys, now that the parent has the successor's DS and no other. `served_ds` is what
    /// the parent is known to serve.
    pub fn ds_seen(&self, served_ds: Option<Rrset<'_>>) -> Result<Vec<Step>, Refusal> {
        let new = self.successor().ok_or(Refusal::NothingWaiting)?;
        let ready = new.timing.get(Event::SyncPublish).ok_or(Refusal::NothingWaiting)?;
        if ready == PENDING {
            return Err(Refusal::Unconfirmed);
        }
        // `self.now` is the end of the present second.
        if self.now <= ready {
            return Err(Refusal::TooEarly(ready));
        }
        if let Some(ds) = served_ds {
            let is_leaving = |ds: &[u8]| {
                let mut old = self.replaced_by(new).filter(|old| old.algorithm != new.algorithm);
                old.any(|old| old.has_algorithm_of(ds))
            };
            match (new.is_in(ds), ds.records().any(is_leaving)) {
                (false, _) => return Err(Refusal::NotAtParent(new.tag)),
                (true, true) => return Err(Refusal::OldAlgorithmAtParent),
                (true, false) => {}
            }
        }
        let (end, was_seen) =
            (self.settled(self.now, self.margins.ds_ttl), new.timing.get(Event::DsPublish).is_some());
        let retire = |key: &Arc<Key>| {
            let has_end =
                key.timing.get(Event::Inactive).and(key.timing.end()).is_some_and(|end| end != PENDING);
            let timing = match key.algorithm == new.algorithm {
                true => self.retired(key.timing, end),
                // An algorithm is removed in the opposite order to how it was added: first its keys, then its
                // signatures.
                false => key
                    .timing
                    .with(Event::Delete, end)
                    .with(Event::Inactive, self.settled(end, self.margins.dnskey_ttl)),
            };
            retime(key, timing).filter(|_| !(was_seen && has_end))
        };
        // `DSPublish` is written last, so that an interrupted command starts again from the beginning.
        let mark = retime(new, new.timing.with(Event::DsPublish, self.now)).filter(|_| !was_seen);
        Ok(self.replaced_by(new).filter_map(retire).chain(mark).collect())
    }
}

fn successor(old: &Key, algorithm: Algorithm, is_entry_point: bool, timing: Timing) -> Step {
    Step::Create(KeySpec { algorithm, is_entry_point, ttl: old.ttl, timing })
}

fn retime(key: &Arc<Key>, timing: Timing) -> Option<Step> {
    (timing != key.timing).then(|| Step::Retime(key.clone(), timing))
}

/// Clears the old keys' end times, so that they stay in service until the parent is seen to have the new DS. They are
/// removed from the CDS RRset at `replaced`.
fn keep_in_service(keys: &[&Arc<Key>], replaced: Option<Time>) -> impl Iterator<Item = Step> {
    keys.iter().filter_map(move |key| {
        let endless = key.timing.with(Event::Inactive, None).with(Event::Delete, None);
        retime(key, endless.with(Event::SyncDelete, replaced))
    })
}

/// Orders keys from the oldest to the newest.
pub fn seniority(key: &Key) -> (Option<Time>, Option<Time>) {
    (key.timing.active_from(), key.timing.get(Event::Created))
}

/// Splits the keys of one role into the old ones and their successor, if one came after all the others.
fn succession<'k>(keys: &'k [&'k Arc<Key>]) -> (&'k [&'k Arc<Key>], Option<&'k Arc<Key>>) {
    match keys {
        [.., before, last] if seniority(before) < seniority(last) => (&keys[..keys.len() - 1], Some(last)),
        _ => (keys, None),
    }
}

/// Brings an existing successor's `Publish` and `Activate` times forward, so that neither is later than in `plan`.
fn brought_forward(timing: Timing, plan: Timing) -> Timing {
    [Event::Publish, Event::Activate]
        .into_iter()
        .fold(timing, |timing, event| timing.with(event, timing.get(event).min(plan.get(event))))
}

/// The times for an existing successor that may not have reached any node yet.
///
/// A key that signs before it is published belongs to a new algorithm. It must go through that whole wait again, so
/// it gets the `Publish` time of `plan`.
fn restarted(timing: Timing, plan: Timing) -> Timing {
    let signs_first =
        |timing: Timing| timing.active_from().is_some_and(|active| active < timing.published_from());
    let early = brought_forward(timing, plan);
    if signs_first(timing) && signs_first(plan) {
        early.with(Event::Publish, plan.get(Event::Publish))
    } else {
        early
    }
}

/// Whether the command that made `new` ran to its end, with times no later than those of `plan`.
fn is_scheduled(new: &Key, plan: Timing, old_entry_points: &[&Arc<Key>]) -> bool {
    new.timing.get(Event::DsPublish).is_some()
        || new.timing.get(Event::SyncPublish).is_some_and(|ready| {
            Some(ready) <= plan.get(Event::SyncPublish)
                && old_entry_points.iter().all(|key| key.timing.get(Event::SyncDelete) == Some(ready))
        })
}

/// Completes the schedule of a rollover whose new KSK or combined key already exists. `plan` has the times that a key
/// created now would get.
fn resume(new: &Arc<Key>, plan: Timing, old_entry_points: &[&Arc<Key>], old_zsks: &[&Arc<Key>]) -> Vec<Step> {
    if new.timing.get(Event::DsPublish).is_some() {
        return Vec::new();
    }
    let timing = match is_scheduled(new, plan, old_entry_points) {
        true => new.timing,
        false => restarted(new.timing, plan).with(Event::SyncPublish, plan.get(Event::SyncPublish)),
    };
    let old = keep_in_service(old_zsks, None)
        .chain(keep_in_service(old_entry_points, timing.get(Event::SyncPublish)));
    retime(new, timing).into_iter().chain(old).collect()
}
