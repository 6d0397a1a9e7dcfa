//! Decides what one run of the key timer does to one zone's keys.

use super::draft_schedule::DraftSchedule;
use super::evidence::Evidence;
use super::report::Task;
use super::zone_task::{Reason, ZoneTask};
use crate::dns::Time;
use crate::keys::folder::Step;
use crate::keys::keyring::Keyring;
use crate::keys::rollover::{Goal, Margins, Planner};
use crate::keys::safeguard::Safeguard;
use crate::keys::stages::{Rollover, Stage, Wait};
use crate::keys::timing::{Event, PENDING};

pub struct Decision {
    /// The zone stays valid if only the first few of these are written.
    pub steps: Vec<Step>,
    pub margins: Margins,
    /// The keys after only the steps that reconcile the schedule with the nodes. These keys are exported if the steps
    /// cannot be written.
    pub reconciled: Keyring,
    pub notes: Vec<String>,
    pub task: Option<Task>,
    /// Why a step that is due cannot be planned.
    pub fault: Option<String>,
}

/// The error says why the zone must be left alone, and what to do.
pub fn decide(zone_task: &ZoneTask<'_>, evidence: &Evidence<'_>, now: Time) -> Result<Decision, String> {
    evidence.alarm(&zone_task.keyring).map_or(Ok(()), Err)?;
    let mut draft = DraftSchedule::new(zone_task, evidence, now);
    draft.complete_pairs();
    draft.catch_up();
    draft.postpone_unsafe_stages();
    draft.keep_keys_without_successor();
    evidence.unsigned_ds(&draft.keyring, now).map_or(Ok(()), Err)?;

    let (reconciled, mut task, mut fault) = (draft.keyring.clone(), None, None);
    let (under_way, due) = (Rollover::all(&reconciled, now, now), zone_task.due(&reconciled, now));
    match (evidence.doubt(&reconciled, now), zone_task.unknown_ttls) {
        _ if under_way.is_empty() && due.is_empty() => {}
        (_, Some(why)) => fault = Some(format!("cannot roll its keys: {why}")),
        (Some(why), None) => {
            let waits = match &under_way[..] {
                [] => "waiting to roll",
                all if all.iter().any(|one| one.goal == Goal::EntryPoint) => "waiting; leave the DS as it is",
                _ => "the ZSK rollover is waiting",
            };
            draft.note(format!("{waits}: {why}"));
            // Publishing a new key is safe whatever the other nodes serve. Its `Publish` time also records when the
            // wait began, which the old key's pending end does not.
            let ended =
                due.into_iter().filter(|(_, reason)| *reason == Reason::End && evidence.is_confirmed());
            ended.for_each(|(goal, reason)| draft.begin(goal, reason));
        }
        (None, None) => {
            under_way.iter().for_each(|rollover| draft.advance(rollover));
            task = draft.task();
            due.into_iter().for_each(|(goal, reason)| draft.begin(goal, reason));
        }
    }
    Ok(Decision { steps: draft.steps, margins: draft.margins, reconciled, notes: draft.notes, task, fault })
}

/// Why the keys must not be exported as they are, without a run of the key timer first.
pub fn objection(zone_task: &ZoneTask<'_>, evidence: &Evidence<'_>, now: Time) -> Option<String> {
    let mut draft = DraftSchedule::new(zone_task, evidence, now);
    draft.complete_pairs();
    draft.catch_up();
    let is_behind = !draft.steps.is_empty();
    let remedy = "the key files are behind the nodes, as after a restore from a backup. Run `nibbled keys maintain` first";
    evidence.alarm(&zone_task.keyring).or(is_behind.then(|| remedy.into()))
}

impl DraftSchedule<'_> {
    /// Schedules the rollover's next stage, if that is pending. The caller must have just seen every node serve the
    /// current keys.
    fn advance(&mut self, rollover: &Rollover) {
        let Some((stage, _)) = rollover.waiting(self.now) else { return };
        self.mark_pending(rollover);
        let new = rollover.successor();
        let was_seen = new.timing.get(Event::DsPublish).is_some()
            && !self.evidence.ds().any(|ds| rollover.needs_old_key(ds));
        match stage.wait {
            Wait::Ds if !was_seen => match self.evidence.parent_lag(rollover) {
                Some(why) => self.note(format!("waiting: {why}")),
                None => {
                    self.note("every server of the parent has the new DS, so the old key retires");
                    self.schedule(stage);
                    self.set(new, Event::DsPublish, self.now);
                }
            },
            _ => {
                self.note("every node serves the present keys, so the rollover takes its next step");
                self.schedule(stage);
            }
        }
    }

    fn schedule(&mut self, stage: &Stage) {
        let time = self.evidence.latest(self.now) + stage.wait.length(&self.margins);
        for (key, event) in &stage.events {
            let own = key.timing.effective(*event);
            // Never delay `Activate`: a node that has the earlier time for the new key may go on to drop the old key.
            if self.now < own && (time < own || *event != Event::Activate) {
                self.set(key, *event, time);
            }
        }
    }

    /// The DS that the operator must give the parent, once the CDS change is scheduled. `None` if one of the parent's
    /// servers already has that DS.
    fn task(&self) -> Option<Task> {
        let parent = format!("the parent {}", self.evidence.parent_name()?);
        Rollover::all(&self.keyring, self.now, self.now).iter().rev().find_map(|rollover| {
            let ready = rollover.stages.iter().find(|stage| stage.changes_cds())?.time();
            let is_open =
                rollover.stages.iter().any(|stage| stage.wait == Wait::Ds && stage.time() == PENDING);
            let is_given = self.evidence.ds().any(|ds| rollover.is_ready(ds));
            let task = || Task { parent: parent.clone(), key: rollover.successor().clone(), ready };
            (ready != PENDING && is_open && !is_given).then(task)
        })
    }

    fn begin(&mut self, goal: Goal, reason: Reason) {
        let written = self.steps.len();
        let is_unmarked = |one: &Rollover| {
            one.goal == goal
                && !one.has_old_end()
                && !one.changes_algorithm()
                && one.stages[0].time() <= self.now
        };
        if let Some(rollover) =
            Rollover::possible(&self.keyring, self.now, self.now).into_iter().find(is_unmarked)
        {
            // The successor is in service already.
            self.mark_pending(&rollover);
        } else {
            let plan = if Safeguard::Evidence.is_on() { Planner::begin } else { Planner::roll };
            match Planner::new(&self.keyring, self.margins, self.now)
                .and_then(|planner| plan(&planner, goal, None))
            {
                Ok(steps) => self.steps.extend(steps),
                Err(cause) => self.note(format!("a rollover is due, but cannot start: {cause}")),
            }
        }
        if written < self.steps.len() {
            let key = if goal == Goal::Zsk { "the ZSK" } else { "the key that the DS names" };
            let why = if reason == Reason::End {
                "has an end time and no successor"
            } else {
                "is past its lifetime"
            };
            self.note(format!("{key} {why}, so a rollover starts"));
        }
    }
}
