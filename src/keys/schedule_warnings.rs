//! Finds what is unsafe in a zone's key schedule, from now on.

use std::sync::Arc;
use std::time::Duration;

use super::key::Key;
use super::keyring::{Keyring, Phase, holds};
use super::timing::Event;
use crate::dns::{Rrset, Time};
use crate::files::{Place, Problem};

/// A zone's first KSK and first ZSK are made within this long of each other, before any DS exists.
const SETTING_UP: Duration = Duration::from_secs(3600);

/// `longest_ttl` gives the longest TTL in the zone, and is called only if a key is to be deleted.
pub fn warnings(keyring: &Keyring, longest_ttl: impl Fn() -> u32, now: Time) -> Vec<Problem> {
    let mut found = Vec::new();
    for key in &keyring.keys {
        let causes = [
            no_successor(keyring, key, now),
            early(keyring, key, now),
            deleted_early(keyring, key, &longest_ttl, now),
        ];
        let causes = causes.into_iter().chain([unsigned_algorithm(keyring, key, now)]).flatten();
        found.extend(causes.map(|cause| {
            Place::file(&key.path).warning(format_args!("key {} of {} {cause}", key.tag, key.zone))
        }));
    }
    found
}

fn no_successor(keyring: &Keyring, key: &Key, now: Time) -> Option<String> {
    let from = keyring.from(now).iter().find(|phase| holds(&phase.overdue, key))?.from;
    Some(format!("leaves the zone with no active key in its place at {from}; run `nibbled keys roll`"))
}

/// A key with no Publish is served as soon as its files are there.
fn first_served(key: &Key) -> Time {
    key.timing.get(Event::Publish).or(key.timing.get(Event::Created)).unwrap_or(Time::EPOCH)
}

fn early(keyring: &Keyring, key: &Key, now: Time) -> Option<String> {
    let published = first_served(key);
    let known = published + Duration::from_secs(keyring.dnskey_ttl(published).into());
    let is_earlier = |other: &Arc<Key>| first_served(other) < published;
    // A new KSK may sign at once, as long as an older KSK signs too.
    let is_relied_on = |phase: &&Phase| {
        holds(&phase.zone_signers, key)
            || holds(&phase.key_signers, key) && !phase.key_signers.iter().any(is_earlier)
    };
    let signs = keyring.from(published).iter().find(is_relied_on)?;
    let is_first_of_its_role = |other: &Arc<Key>| {
        other.is_entry_point() != key.is_entry_point() && published < first_served(other) + SETTING_UP
    };
    let is_first = keyring.keys.iter().filter(|other| is_earlier(other)).all(is_first_of_its_role);
    // Signatures of an algorithm that has no published key are ignored, and so do no harm.
    let is_new_algorithm = keyring
        .from(Time::EPOCH)
        .iter()
        .any(|phase| phase.signs_with(key) && phase.from < key.timing.published_from());
    let from = signs.from.max(published);
    (!is_first && !is_new_algorithm && from.max(now) < known)
        .then(|| format!("starts signing at {from}, before caches can know it at {known}"))
}

fn deleted_early(keyring: &Keyring, key: &Key, longest_ttl: impl Fn() -> u32, now: Time) -> Option<String> {
    let deleted = key.timing.get(Event::Delete).filter(|time| now < *time)?;
    let signs_alone =
        |phase: &Phase| matches!(&phase.zone_signers[..], [only] if only.fingerprint == key.fingerprint);
    let last = keyring.from(Time::EPOCH).windows(2).rfind(|pair| signs_alone(&pair[0]))?;
    let cached_until = last[1].from + Duration::from_secs(longest_ttl().into());
    (!signs_alone(&last[1]) && deleted < cached_until)
        .then(|| format!("is deleted at {deleted}, but caches can hold its signatures until {cached_until}"))
}

/// RFC 4035 §2.2.
fn unsigned_algorithm(keyring: &Keyring, key: &Key, now: Time) -> Option<String> {
    let lacks_signer = |phase: &&Phase| {
        let signers = &phase.zone_signers;
        holds(&phase.published, key)
            && !signers.is_empty()
            && signers.iter().all(|other| other.algorithm != key.algorithm)
    };
    let from = keyring.from(now).iter().find(lacks_signer)?.from.max(now);
    Some(format!("is published at {from} while no {} key signs", key.algorithm))
}

/// Why validators would not accept a zone's keys from a DS RRset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DsFault {
    #[error("matches no key that signs it")]
    NoKey,
    /// RFC 4035 §2.2.
    #[error("names an algorithm that does not sign it")]
    NoAlgorithm,
}

/// The first problem that this DS RRset has with the keys from now on. The time is set if the problem starts later.
pub fn ds_fault(keyring: &Keyring, ds: Rrset<'_>, now: Time) -> Option<(Option<Time>, DsFault)> {
    keyring.from(now).iter().find_map(|phase| {
        let keys = || phase.key_signers.iter().filter(|key| holds(&phase.published, key));
        let is_of_no_key = |ds: &[u8]| !keys().any(|key| key.has_algorithm_of(ds));
        let fault = match keys().any(|key| key.is_in(ds)) {
            false => DsFault::NoKey,
            true if ds.records().any(is_of_no_key) => DsFault::NoAlgorithm,
            true => return None,
        };
        Some(((now < phase.from).then_some(phase.from), fault))
    })
}
