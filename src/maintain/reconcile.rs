//! Reconciles a zone's key schedule with what its nodes serve.
//!
//! A schedule can be behind the nodes after a restore from a backup. It can be ahead of them if it is a *fixed
//! schedule*, which gives every stage a time in advance, as `keys roll` and earlier releases do.
//!
//! Either way the fix is to serve more keys, never fewer: a new key is never delayed, and an old key stays in
//! service. A node that has both keys is compatible with a node at any stage.

use super::draft_schedule::DraftSchedule;
use crate::dns::Time;
use crate::dns::time::DAY;
use crate::keys::key::Key;
use crate::keys::rollover::Goal;
use crate::keys::safeguard::Safeguard;
use crate::keys::served::Served;
use crate::keys::stages::{Rollover, Stage, Wait};
use crate::keys::timing::{Event, PENDING};

/// Whether the event brings a new key into service.
fn is_arrival(event: Event) -> bool {
    matches!(event, Event::Publish | Event::Activate)
}

impl DraftSchedule<'_> {
    /// An algorithm rollover changes a KSK and a ZSK together. If a killed run wrote the time of only one of them,
    /// this gives the other the same time.
    pub(super) fn complete_pairs(&mut self) {
        for stage in self.rollovers().iter().flat_map(|rollover| &rollover.stages) {
            if let [(one, event), (other, same)] = &stage.events[..]
                && one.is_entry_point() != other.is_entry_point()
                && event == same
                && stage.time() == PENDING
            {
                let time = one.timing.effective(*event).min(other.timing.effective(*event));
                [one, other]
                    .into_iter()
                    .filter(|_| time != PENDING)
                    .for_each(|key| self.set(key, *event, time));
            }
        }
    }

    /// Records in the schedule the steps that a node has already taken, and that it would be unsafe to undo.
    pub(super) fn catch_up(&mut self) {
        let (evidence, now) = (self.evidence, self.now);
        if !Safeguard::NoWorse.is_on() {
            return;
        }
        // If only the new key's files were restored, the old key's file does not show that it is being replaced.
        let own = Served::in_phase(self.keyring.at(now));
        for rollover in Rollover::possible(&self.keyring, now, now) {
            let is_ahead = |served| rollover.progress(served) > rollover.progress(&own);
            if !rollover.has_old_end() && evidence.served().any(is_ahead) {
                self.mark_pending(&rollover);
            }
        }
        for key in self.keyring.keys.clone() {
            for event in [Event::Publish, Event::Activate] {
                if evidence.served().any(|served| served.reflects(&key, event)) {
                    self.adopt(&key, event);
                }
            }
        }
        for rollover in Rollover::all(&self.keyring, now, now) {
            for (index, stage) in rollover.stages.iter().enumerate() {
                if self.is_taken(&rollover, index) {
                    stage.events.iter().for_each(|(key, event)| self.adopt(key, *event));
                }
            }
        }
    }

    /// Backdates an event so that it has passed on every node's clock, but not to before the key's earlier events.
    fn adopt(&mut self, key: &Key, event: Event) {
        let Some(timing) = self.keyring.find(key.id()).map(|key| key.timing) else { return };
        if self.evidence.latest(self.now) < timing.effective(event) {
            let earlier = timing.fields().map(|(_, time)| time).filter(|time| *time <= self.now);
            self.set(
                key,
                event,
                earlier.fold(self.evidence.earliest(self.now) - self.margins.delay, Time::max),
            );
            self.note("the key files were behind the nodes, as after a restore, and have caught up");
        }
    }

    /// Whether the stage at `index` has been seen to happen, and no node is known to be more than one stage behind.
    ///
    /// Only two kinds of stage count: a change of the CDS RRset, and the removal of an old algorithm's keys.
    fn is_taken(&self, rollover: &Rollover, index: usize) -> bool {
        let (stage, new) = (&rollover.stages[index], rollover.successor());
        let progress = || self.evidence.served().filter_map(|served| rollover.progress(served));
        let is_at_node = progress().any(|done| index < done);
        let is_at_parent =
            self.evidence.ds().any(|ds| new.is_in(ds) && !rollover.old.iter().any(|old| old.is_in(ds)));
        let is_seen = match stage.wait {
            _ if stage.changes_cds() => is_at_node || is_at_parent,
            Wait::Ds => is_at_node && rollover.changes_algorithm(),
            _ => false,
        };
        is_seen && new.timing.is_working(self.now) && progress().all(|done| index <= done)
    }

    /// Makes every stage that the evidence does not allow pending again.
    pub(super) fn postpone_unsafe_stages(&mut self) {
        let is_in_doubt = self.evidence.doubt(&self.keyring, self.now).is_some();
        for rollover in self.rollovers().iter().filter(|_| Safeguard::Evidence.is_on()) {
            let undone = self.first_premature(rollover, is_in_doubt);
            let unproven = self.first_unproven(rollover, is_in_doubt);
            let Some(first) = undone.into_iter().chain(unproven).min() else { continue };
            if self.hold(rollover, first, undone.unwrap_or(usize::MAX)) && (is_in_doubt || undone.is_some()) {
                self.note("the old key stays in service for longer, until the nodes and the parent no longer need it");
            }
            if self.is_refuted_by_parent(rollover) {
                self.set(rollover.successor(), Event::DsPublish, None);
            }
        }
    }

    /// The first stage that is premature, given what a node or the parent serves. It is undone even if its time has
    /// passed.
    fn first_premature(&self, rollover: &Rollover, is_in_doubt: bool) -> Option<usize> {
        let (stages, now) = (&rollover.stages, self.now);
        let passed = stages.iter().rposition(|stage| stage.time() <= now).map_or(0, |last| last + 1);
        let slowest = self.evidence.served().filter_map(|served| rollover.progress(served)).min();
        let for_node = slowest.filter(|done| *done < passed).map(|done| done + 1);
        let for_parent = stages
            .iter()
            .position(|stage| stage.wait == Wait::Ds)
            .filter(|_| self.is_refuted_by_parent(rollover));
        // A CDS RRset that changed on a fixed schedule may name a key which an unreachable node lacks.
        let for_silence = stages.iter().position(Stage::changes_cds).filter(|&index| {
            is_in_doubt
                && index < passed
                && !self.is_timer_driven(rollover)
                && self.may_take_back_cds(rollover)
        });
        let (new, old) = (&rollover.successor().timing, rollover.old.first().map(|old| old.timing));
        let stops_too_soon = old.is_some_and(|old| {
            old.is_published(now) && old.effective(Event::Inactive) < new.effective(Event::Activate)
        });
        [for_node, for_parent, for_silence, stops_too_soon.then_some(1)].into_iter().flatten().min()
    }

    /// Whether an old key is about to be retired, or has been, while a server of the parent still needs it.
    fn is_refuted_by_parent(&self, rollover: &Rollover) -> bool {
        rollover.stages.iter().any(|stage| stage.wait == Wait::Ds && self.is_near(stage))
            && self.evidence.ds().any(|ds| rollover.needs_old_key(ds))
    }

    /// A CDS change may be undone only while the parent is known to have just the old DS. A parent that has followed
    /// the new CDS must not be told to change back.
    fn may_take_back_cds(&self, rollover: &Rollover) -> bool {
        let is_old = |ds| rollover.old.iter().any(|old| old.is_in(ds)) && !rollover.successor().is_in(ds);
        self.evidence.ds().next().is_some() && self.evidence.ds().all(is_old)
    }

    /// The first future stage that must lose any time it has, because only a fixed schedule justifies that time.
    fn first_unproven(&self, rollover: &Rollover, is_in_doubt: bool) -> Option<usize> {
        let (stages, next) = (&rollover.stages, rollover.next(self.now)?.max(1));
        let after_pending = (next..stages.len()).find(|&index| stages[index].time() == PENDING);
        // A rollover that an operator scheduled keeps its fixed times while all is well. The key timer takes over a
        // rollover whose old key is past its lifetime.
        let is_past_lifetime = rollover.successor().timing.get(Event::DsPublish).is_none()
            && rollover
                .old
                .last()
                .zip(self.zone_task.lifetime(rollover.goal))
                .is_some_and(|(old, lifetime)| old.timing.in_service_since() + lifetime <= self.now);
        let is_at_risk = is_in_doubt && self.is_near(stages.get(next)?);
        if !self.is_timer_driven(rollover) && (is_past_lifetime || is_at_risk) {
            Some(next)
        } else {
            after_pending
        }
    }

    /// Whether the stage is due within its own wait plus a day, or has already happened.
    fn is_near(&self, stage: &Stage) -> bool {
        stage.time() < self.now + stage.wait.length(&self.margins) + DAY
    }

    /// Whether the key timer scheduled this rollover stage by stage, as opposed to a fixed schedule.
    ///
    /// The timer marks future stages as pending. Once the last stage has a time, nothing is pending. But that time is
    /// later than a fixed schedule would give, since the timer starts each wait only when it has queried the nodes.
    fn is_timer_driven(&self, rollover: &Rollover) -> bool {
        let [.., before, last] = &rollover.stages[..] else { return rollover.has_pending() };
        let is_late = rollover.goal != Goal::Split
            && last.time() != PENDING
            && before.time() + last.wait.length(&self.margins) < last.time();
        // If this host's clock may be behind, stages that seem to be still to come can have passed.
        rollover.has_pending() || is_late && (before.time() <= self.now || !self.evidence.is_confirmed())
    }

    /// Makes the stages from `first` on pending, if any of them has a time. A time that has passed is cleared only in
    /// the stages from `undone` on. Returns whether anything changed.
    fn hold(&mut self, rollover: &Rollover, first: usize, undone: usize) -> bool {
        let keeps_cds = !self.may_take_back_cds(rollover);
        // A split removes no key, so its new ZSK can be delayed.
        let (is_split, mut held) = (rollover.goal == Goal::Split, Vec::new());
        for (index, stage) in rollover.stages.iter().enumerate().skip(first) {
            // An export cannot go back to a combined key.
            let is_kept = stage.changes_cds() && keeps_cds || is_split && self.zone_task.is_exported;
            let is_undone = undone <= index && !is_kept;
            let can_hold = |time: Time| is_undone || self.now < time;
            let events = stage.events.iter().filter(|(_, event)| is_split || !is_arrival(*event));
            held.extend(events.filter(|(key, event)| can_hold(key.timing.effective(*event))));
        }
        let has_time = held.iter().any(|(key, event)| key.timing.effective(*event) != PENDING);
        for (key, event) in held.into_iter().rev().filter(|_| has_time) {
            self.set(key, *event, PENDING);
        }
        has_time
    }

    /// Keeps a key in service if it would otherwise end with no successor. Its end becomes pending, which makes its
    /// rollover due.
    pub(super) fn keep_keys_without_successor(&mut self) {
        for key in self.zone_task.ending(&self.keyring, self.now) {
            if !key.timing.is_pending(Event::Inactive) {
                self.note(
                    "a key was scheduled to stop signing with no successor, so it stays in service until it has been rolled",
                );
            }
            self.set(&key, Event::Delete, PENDING);
            self.set(&key, Event::Inactive, PENDING);
        }
    }
}
