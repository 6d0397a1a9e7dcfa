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
    pub duty: &'a ZoneTask<'a>,
    pub evidence: &'a Evidence<'a>,
    pub margins: Margins,
    pub now: Time,
    /// With the times that `steps` give. A key that they make is not in it.
    pub keyring: Keyring,
    /// The zone is sound after any prefix of these.
    pub steps: Vec<Step>,
    pub notes: Vec<String>,
}

impl<'a> DraftSchedule<'a> {
    pub fn new(duty: &'a ZoneTask<'a>, evidence: &'a Evidence<'a>, now: Time) -> Self {
        // The TTL that the parent shows is only a floor, since some lower it for a while after a change.
        let shown = evidence.ds().map(|ds| Duration::from_secs(ds.ttl.into())).max().unwrap_or_default();
        let margins = Margins { ds_ttl: duty.margins.ds_ttl.max(shown), ..duty.margins };
        Self {
            duty,
            evidence,
            margins,
            now,
            keyring: duty.keyring.clone(),
            steps: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// As they are at this point of the run. They do not follow later changes.
    pub fn rollovers(&self) -> Vec<Rollover> {
        self.duty.rollovers(&self.keyring, self.now)
    }

    pub fn set(&mut self, key: &Key, event: Event, time: impl Into<Option<Time>>) {
        let Some(key) = self.keyring.find(key.id()).cloned() else { return };
        let mut timing = key.timing.with(event, time);
        // Without an Inactive, a key would stop signing when it is deleted. An old algorithm has to sign on.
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
