//! Reconstructs the rollovers from a zone's key files, each as a list of stages.
//!
//! The zone stays valid while nodes are one stage apart, but not if they are two apart. So a stage is safe once every
//! node has served the previous stage, and older data has expired from caches.

use std::sync::Arc;
use std::time::Duration;

use super::key::Key;
use super::keyring::Keyring;
use super::rollover::{Goal, Margins, seniority};
use super::served::Served;
use super::timing::{Event, PENDING, Timing};
use crate::dns::{Rrset, Time};

/// What has to leave the caches before a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Nothing,
    /// The earlier DNSKEY set.
    KeySet,
    /// The earlier signatures over any record.
    Signatures,
    /// The old DS, which the parent must replace first.
    Ds,
}

impl Wait {
    /// The length of the wait: the relevant TTL, plus the most by which the nodes' clocks differ.
    pub fn length(self, margins: &Margins) -> Duration {
        margins.delay
            + match self {
                Self::Nothing => Duration::ZERO,
                Self::KeySet => margins.dnskey_ttl,
                Self::Signatures => margins.longest_ttl,
                Self::Ds => margins.ds_ttl,
            }
    }
}

/// Events that happen at one moment.
pub struct Stage {
    pub wait: Wait,
    /// Ordered so that the zone stays valid if only the first few are written.
    pub events: Vec<(Arc<Key>, Event)>,
}

impl Stage {
    /// When the last of its events happens, which is [`PENDING`] if one has no time yet.
    pub fn time(&self) -> Time {
        self.events.iter().map(|(key, event)| key.timing.effective(*event)).max().unwrap_or_default()
    }

    pub fn changes_cds(&self) -> bool {
        self.events.iter().any(|(_, event)| *event == Event::SyncPublish)
    }
}

pub struct Rollover {
    /// Which key is replaced. A change of algorithm counts as [`Goal::EntryPoint`].
    pub goal: Goal,
    /// In a change of algorithm, the ZSK comes before the key that the DS names.
    pub new: Vec<Arc<Key>>,
    /// Empty while a combined key is split.
    pub old: Vec<Arc<Key>>,
    pub stages: Vec<Stage>,
    /// Keys of the same role that are newer still than the new key. A node that uses one of them is not behind.
    later: Vec<Arc<Key>>,
}

impl Rollover {
    /// The rollovers that are under way, and those that ended after `since`.
    pub fn all(keyring: &Keyring, since: Time, now: Time) -> Vec<Self> {
        let mut found = Self::possible(keyring, since, now);
        found.retain(|rollover| rollover.has_pending() || rollover.has_old_end() || rollover.old.is_empty());
        found
    }

    /// As [`Self::all`], but also counts a key that has a newer key in the same role and no end time. That may not be
    /// a rollover at all, since both keys may be meant to stay.
    pub fn possible(keyring: &Keyring, since: Time, now: Time) -> Vec<Self> {
        let mut signers: Vec<_> =
            keyring.keys.iter().filter(|key| key.timing.active_from().is_some()).collect();
        signers.sort_by_key(|key| seniority(key));
        let (entry_points, zsks): (Vec<_>, Vec<_>) =
            signers.into_iter().partition(|key| keyring.is_ds_target(key));
        let successor = |old: &Key, keys: &[&Arc<Key>]| {
            let mut newer_keys = keys.iter().filter(|key| seniority(old) < seniority(key));
            let handover = old.timing.stop().min(now);
            let new = newer_keys.find(|key| !is_retiring(&key.timing, handover));
            new.filter(|_| !old.timing.is_pending(Event::Activate)).map(|&key| key.clone())
        };
        let mut found = Vec::new();
        for &old in &zsks {
            let new = successor(old, &zsks).filter(|new| new.algorithm == old.algorithm);
            found.extend(new.map(|new| Self::of_zsk(Some(old.clone()), new)));
        }
        for &old in &entry_points {
            found.extend(match successor(old, &entry_points) {
                Some(new) if new.algorithm == old.algorithm => Some(Self::of_entry_point(old.clone(), new)),
                Some(new) if new.is_entry_point() => Some(Self::of_algorithm(old.clone(), new, &zsks)),
                _ => None,
            });
        }
        let first_zsk = zsks.first().filter(|key| is_prepublished(&key.timing) && !has_end(&key.timing));
        found.extend(first_zsk.map(|&zsk| Self::of_zsk(None, zsk.clone())));
        found.retain(|rollover| since < rollover.end());
        for rollover in &mut found {
            let (new, role) =
                (rollover.successor(), if rollover.goal == Goal::EntryPoint { &entry_points } else { &zsks });
            rollover.later =
                role.iter().filter(|key| seniority(new) < seniority(key)).map(|&key| key.clone()).collect();
        }
        found
    }

    /// Pre-publication: RFC 7583 §3.2.1.
    fn of_zsk(old: Option<Arc<Key>>, new: Arc<Key>) -> Self {
        let (goal, old, new) =
            (if old.is_some() { Goal::Zsk } else { Goal::Split }, Vec::from_iter(old), vec![new]);
        let mut stages = vec![
            stage(Wait::Nothing, &[(&new, Event::Publish)]),
            stage(Wait::KeySet, &[(&new, Event::Activate), (&old, Event::Inactive)]),
            stage(Wait::Signatures, &[(&old, Event::Delete)]),
        ];
        stages.retain(|stage| !stage.events.is_empty());
        Self { goal, new, old, stages, later: Vec::new() }
    }

    /// Double-KSK: RFC 7583 §3.3.1. A combined key signs data too, so it is pre-published first.
    fn of_entry_point(old: Arc<Key>, new: Arc<Key>) -> Self {
        let (old, new) = (vec![old], vec![new]);
        let mut stages = match is_prepublished(&new[0].timing) {
            true => vec![
                stage(Wait::Nothing, &[(&new, Event::Publish)]),
                stage(Wait::KeySet, &[(&new, Event::Activate)]),
            ],
            false => vec![stage(Wait::Nothing, &[(&new, Event::Publish), (&new, Event::Activate)])],
        };
        stages.extend([
            stage(Wait::KeySet, &[(&new, Event::SyncPublish), (&old, Event::SyncDelete)]),
            stage(Wait::Ds, &[(&old, Event::Inactive)]),
            stage(Wait::Signatures, &[(&old, Event::Delete)]),
        ]);
        Self { goal: Goal::EntryPoint, new, old, stages, later: Vec::new() }
    }

    /// RFC 6781 §4.1.4: an algorithm's signatures come before its keys, and outlast them.
    fn of_algorithm(old_entry_point: Arc<Key>, new_entry_point: Arc<Key>, zsks: &[&Arc<Key>]) -> Self {
        let start = new_entry_point.timing.effective(Event::Activate);
        let old_zsk = zsks.iter().rfind(|key| {
            key.algorithm == old_entry_point.algorithm
                && key.timing.effective(Event::Activate) < start
                && start <= key.timing.effective(Event::Inactive)
        });
        let new_zsk = zsks.iter().find(|key| {
            key.algorithm == new_entry_point.algorithm
                && seniority(&old_entry_point) < seniority(key)
                && key.timing.effective(Event::Activate) <= key.timing.effective(Event::Publish)
        });
        let with = |zsk: Option<&&Arc<Key>>, entry_point: &Arc<Key>| -> Vec<_> {
            zsk.copied().into_iter().chain([entry_point]).cloned().collect()
        };
        let (old, new) = (with(old_zsk, &old_entry_point), with(new_zsk, &new_entry_point));
        let leaving: Vec<_> = old.iter().rev().cloned().collect();
        let stages = vec![
            stage(Wait::Nothing, &[(&new, Event::Activate)]),
            stage(Wait::Signatures, &[(&new, Event::Publish)]),
            // This is the longer of the two waits, since a fixed schedule may have cut the previous wait short.
            stage(
                Wait::Signatures,
                &[(&[new_entry_point], Event::SyncPublish), (&[old_entry_point], Event::SyncDelete)],
            ),
            stage(Wait::Ds, &[(&leaving, Event::Delete)]),
            stage(Wait::KeySet, &[(&leaving, Event::Inactive)]),
        ];
        Self { goal: Goal::EntryPoint, new, old, stages, later: Vec::new() }
    }

    /// The new key. If there are two, this is the key that the DS will name.
    pub fn successor(&self) -> &Arc<Key> {
        &self.new[self.new.len() - 1]
    }

    pub fn changes_algorithm(&self) -> bool {
        self.old.iter().any(|old| old.algorithm != self.successor().algorithm)
    }

    pub fn end(&self) -> Time {
        self.stages.last().map_or(Time::EPOCH, Stage::time)
    }

    /// The index of the first stage that has not happened, unless the rollover is over.
    pub fn next(&self, now: Time) -> Option<usize> {
        self.stages.iter().position(|stage| now < stage.time()).filter(|_| now < self.end())
    }

    /// The next stage, if it is still waiting for a time, and the time of the stage before it.
    pub fn waiting(&self, now: Time) -> Option<(&Stage, Time)> {
        let (earlier, later) = self.stages.split_at(self.next(now)?);
        let stage = later.first().filter(|stage| stage.time() == PENDING)?;
        Some((stage, earlier.last()?.time()))
    }

    /// Whether an old key's file has a `SyncDelete`, `Inactive` or `Delete` field.
    pub fn has_old_end(&self) -> bool {
        self.old.iter().any(|old| has_end(&old.timing))
    }

    /// Whether one of its events is marked as waiting for the timer.
    pub fn has_pending(&self) -> bool {
        self.stages.iter().flat_map(|stage| &stage.events).any(|(key, event)| key.timing.is_pending(*event))
    }

    /// How many stages a node has gone through. `None` if it uses none of these keys.
    pub fn progress(&self, served: &Served) -> Option<usize> {
        if !self.new.iter().chain(&self.later).any(|key| served.uses(key)) {
            return (self.old.is_empty() || self.old.iter().any(|key| served.uses(key))).then_some(0);
        }
        let shows = |stage: &Stage| stage.events.iter().all(|(key, event)| served.reflects(key, *event));
        Some(self.stages.iter().rposition(shows).map_or(0, |index| index + 1))
    }

    /// Whether the old keys can be removed while the parent serves this DS RRset.
    pub fn is_ready(&self, ds: Rrset<'_>) -> bool {
        self.successor().is_in(ds) && !self.names_old_algorithm(ds)
    }

    /// Whether validators need an old key while the parent serves this DS RRset.
    pub fn needs_old_key(&self, ds: Rrset<'_>) -> bool {
        self.old.iter().any(|old| old.is_in(ds)) && !self.is_ready(ds)
    }

    pub fn names_old_algorithm(&self, ds: Rrset<'_>) -> bool {
        self.changes_algorithm()
            && ds.records().any(|data| self.old.iter().any(|old| old.has_algorithm_of(data)))
    }
}

fn stage(wait: Wait, groups: &[(&[Arc<Key>], Event)]) -> Stage {
    let events = groups.iter().flat_map(|(keys, event)| keys.iter().map(|key| (key.clone(), *event)));
    Stage { wait, events: events.collect() }
}

fn is_prepublished(timing: &Timing) -> bool {
    timing.get(Event::Publish).is_some_and(|published| published < timing.effective(Event::Activate))
}

fn has_end(timing: &Timing) -> bool {
    timing.fields().any(|(event, _)| is_end(event))
}

fn is_end(event: Event) -> bool {
    matches!(event, Event::SyncDelete | Event::Inactive | Event::Delete)
}

/// Whether the key has begun to retire. Such a key no longer counts as another key's successor.
fn is_retiring(timing: &Timing, now: Time) -> bool {
    timing.changes().any(|(event, time)| is_end(event) && time <= now)
}
