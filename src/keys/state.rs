//! A key's role and state, in the words of `keys list`. Scripts rely on these words.

use super::key::Key;
use super::keyring::{Keyring, holds};
use super::timing::{Event, PENDING, Timing};
use crate::dns::Time;

/// Whether the key has been removed from the CDS RRset, and cannot retire until the new DS is seen at the parent.
pub fn waits_for_parent(timing: &Timing, now: Time) -> bool {
    timing.has_passed(Event::SyncDelete, now) && timing.stop() == PENDING
}

pub fn role(keyring: &Keyring, key: &Key) -> &'static str {
    let is_partner =
        |other: &Key| other.algorithm == key.algorithm && other.is_entry_point() != key.is_entry_point();
    let last = keyring.from(Time::EPOCH).iter().rfind(|phase| holds(&phase.published, key));
    match last.map_or(&keyring.keys, |phase| &phase.published).iter().any(|other| is_partner(other)) {
        true if key.is_entry_point() => "KSK",
        true => "ZSK",
        false => "combined",
    }
}

pub fn state(keyring: &Keyring, key: &Key, now: Time) -> &'static str {
    let phase = keyring.at(now);
    match (holds(&phase.published, key), phase.signs_with(key)) {
        _ if holds(&phase.overdue, key) => "overdue",
        (true, true) => "active",
        (false, true) => "signing",
        (true, false) if key.timing.has_passed(Event::Inactive, now) => "inactive",
        (true, false) => "published",
        (false, false) if key.timing.has_passed(Event::Delete, now) => "deleted",
        (false, false) => "pending",
    }
}
