//! Whether a node may accept a new key export. The key host may have had a wrong clock, or old key files.

use std::time::Duration;

use super::sign::clock_tolerance;
use crate::dns::Time;
use crate::keys::key::Key;
use crate::keys::keyring::Keyring;
use crate::keys::safeguard::Safeguard;
use crate::keys::timing::Event;

/// A rollover step that has happened in one key schedule but not in another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("key {tag} {} from {time}", event.effect())]
pub struct LostStep {
    pub tag: u16,
    pub event: Event,
    pub time: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Objection {
    #[error("is dated {0}, which is in the future; fix the clock on this node or on the key host")]
    Early(Time),
    #[error("ended at {0}; copy a new one here")]
    Ended(Time),
    #[error(
        "is older than a step that this node has taken, as after a restore from a backup ({0}); run `nibbled keys maintain` on the key host"
    )]
    Older(LostStep),
}

/// Why a node should refuse the export `offered` and keep `in_service`. `None` if it may accept the export, or if
/// `offered` is not an export. `delay` is the site's `key_delay`.
pub fn objection(
    offered: &Keyring,
    in_service: Option<&Keyring>,
    delay: Duration,
    now: Time,
) -> Option<Objection> {
    let export = offered.export()?;
    let is_early = now + clock_tolerance(delay) < export.made || now < export.starts();
    if is_early && Safeguard::NotEarly.is_on() {
        return Some(Objection::Early(export.made));
    }
    if export.has_ended(now) {
        return Some(Objection::Ended(export.until));
    }
    // An export that was made after a step may undo that step: either the key timer had asked the nodes first, or an
    // operator chose to undo it.
    let usable = in_service.filter(|old| old.export().is_some_and(|old| !old.has_ended(now)));
    let lost = last_lost_step(usable?, offered, now).filter(|step| export.made < step.time);
    lost.filter(|_| Safeguard::NoWorse.is_on()).map(Objection::Older)
}

/// The latest step that `taken` has gone through by `now`, and `other` has not.
pub fn last_lost_step(taken: &Keyring, other: &Keyring, now: Time) -> Option<LostStep> {
    let is_lost = |key: &Key, event| match other.find(key.id()) {
        Some(same) => now < same.timing.effective(event),
        // The files of a key that has left service may be removed.
        None => key.timing.end().is_none_or(|end| now < end),
    };
    let steps = taken.keys.iter().flat_map(|key| {
        let lost = key.timing.changes().filter(move |(event, time)| *time <= now && is_lost(key, *event));
        lost.map(|(event, time)| LostStep { tag: key.tag, event, time })
    });
    steps.max_by_key(|step| step.time)
}
