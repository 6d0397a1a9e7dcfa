//! A zone's keys while one run changes their times, before anything is written.

use std::time::Duration;

use super::evidence::Evidence;
use super::zone_task::ZoneTask;
use crate::dns::Time;
use crate::keys::folder::Step;
use crate::keys::key::Key;
use crate::keys::keyring::Keyring;
use crate::keys::rollover::Margins;
use crate::keys::stages::Rollover;
use crate::keys::timing::{Event, PENDING};

pub struct DraftSchedule<'a> {
    pub zone_task: &'a ZoneTask<'a>,
    pub evidence: &'a Evidence<'a>,
    pub margins: Margins,
    pub now: Time,
    /// The keys with the times that `steps` give them. Keys that `steps` create are not included.
    pub keyring: Keyring,
    /// The zone stays valid if only the first few of these are written.
    pub steps: Vec<Step>,
    pub notes: Vec<String>,
}

impl<'a> DraftSchedule<'a> {
    pub fn new(zone_task: &'a ZoneTask<'a>, evidence: &'a Evidence<'a>, now: Time) -> Self {
        // The DS TTL that the parent serves is only a lower bound, since some parents reduce it for a while after a
        // change.
        let shown = evidence.ds().map(|ds| Duration::from_secs(ds.ttl.into())).max().unwrap_or_default();
        let margins = Margins { ds_ttl: zone_task.margins.ds_ttl.max(shown), ..zone_task.margins };
        Self {
            zone_task,
            evidence,
            margins,
            now,
            keyring: zone_task.keyring.clone(),
            steps: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// A snapshot of the rollovers in the draft. Later changes to the draft do not update it.
    pub fn rollovers(&self) -> Vec<Rollover> {
        self.zone_task.rollovers(&self.keyring, self.now)
    }

    pub fn set(&mut self, key: &Key, event: Event, time: impl Into<Option<Time>>) {
        let Some(key) = self.keyring.find(key.id()).cloned() else { return };
        let mut timing = key.timing.with(event, time);
        // Without `Inactive`, a key stops signing at `Delete`. But a key of an old algorithm must go on signing after
        // that.
        if event == Event::Delete && timing.get(Event::Inactive).is_none() {
            timing = timing.with(Event::Inactive, PENDING);
        }
        if timing == key.timing {
            return;
        }
        self.keyring = self.keyring.with(Key { timing, ..Key::clone(&key) });
        match self.steps.last_mut() {
            Some(Step::Retime(last, written)) if last.id() == key.id() => *written = timing,
            _ => self.steps.push(Step::Retime(key, timing)),
        }
        self.steps.pop_if(|step| matches!(step, Step::Retime(key, timing) if key.timing == *timing));
    }

    /// Marks the events that have no time as waiting for the timer.
    pub fn mark_pending(&mut self, rollover: &Rollover) {
        for (key, event) in rollover.stages.iter().flat_map(|stage| &stage.events).rev() {
            if key.timing.get(*event).is_none() && key.timing.effective(*event) == PENDING {
                self.set(key, *event, PENDING);
            }
        }
    }

    pub fn note(&mut self, line: impl Into<String>) {
        let line = line.into();
        if !self.notes.contains(&line) {
            self.notes.push(line);
        }
    }
}
