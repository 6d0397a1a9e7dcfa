//! What the key timer knows about a zone before it queries any server.

use std::sync::Arc;
use std::time::Duration;

use crate::config::zone::ZoneConfig;
use crate::dns::time::DAY;
use crate::dns::{Name, Rrset, Time};
use crate::files::Problems;
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;
use crate::keys::keyring::{Keyring, holds};
use crate::keys::rollover::{Goal, Margins, Planner, seniority};
use crate::keys::safeguard::Safeguard;
use crate::keys::schedule_warnings;
use crate::keys::stages::Rollover;
use crate::keys::timing::Event;
use crate::site::Site;

/// The DNSKEY TTL of a secondary zone whose SOA is not known. A TTL that is too low does no harm.
const GUESSED_TTL: u32 = 300;
/// A key with an end time is rolled at least this long before that time would matter.
const HEAD_START: Duration = DAY.saturating_mul(14);

/// Why a key is due for a rollover.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Lifetime,
    /// The key has an end time, and no successor.
    End,
}

pub struct ZoneTask<'s> {
    pub apex: Name,
    pub keyring: Keyring,
    pub margins: Margins,
    /// Why the TTLs in `margins` may be too low.
    pub unknown_ttls: Option<&'static str>,
    pub ksk_lifetime: Option<Duration>,
    pub zsk_lifetime: Option<Duration>,
    pub validity: Duration,
    /// The CDS and CDNSKEY sets of the zone file.
    pub written: Vec<Rrset<'s>>,
    /// How long a node can serve from keys that it was given.
    pub span: Duration,
    pub is_exported: bool,
}

impl<'s> ZoneTask<'s> {
    /// `None` if the zone's keys did not load, or if its zone file did not load and the zone has no export.
    /// `exported_ttl` gives the DNSKEY TTL in the zone's export.
    pub fn of(
        site: &'s Site,
        config: &ZoneConfig,
        folder: &KeyFolder,
        exported_ttl: impl FnOnce() -> Option<u32>,
        now: Time,
        problems: &mut Problems,
    ) -> Option<Self> {
        let (apex, server) = (config.apex, &site.config.server);
        let zone = site.zones.get(apex.view())?;
        let has_copy = zone.serial().is_some();
        let Some(keyring) = &zone.keyring else {
            problems.extend((!zone.held_back.keys).then(|| folder.no_key(config)));
            return None;
        };
        let keyring = match (has_copy, zone.held_back.data) {
            (true, _) => keyring.clone(),
            // The nodes serve the last good version of the zone file, so their signatures must still be renewed.
            (false, true) => keyring.with_default_ttl(exported_ttl()?),
            (false, false) => keyring.with_default_ttl(GUESSED_TTL),
        };
        let unknown_ttls = match (has_copy, site.lacks_rules) {
            (false, _) if zone.held_back.data => Some("its file is broken, so its TTLs are not known"),
            (false, _) => Some("it has no copy here yet, so its TTLs are not known"),
            (true, true) => Some("a table of the configuration is broken, so the zone's TTLs are not known"),
            (true, false) => None,
        };
        Some(Self {
            apex,
            margins: site.margins(zone, &keyring, now),
            keyring,
            unknown_ttls,
            ksk_lifetime: config.ksk_lifetime,
            zsk_lifetime: config.zsk_lifetime,
            validity: config.signature_validity,
            written: zone.static_cds_rrsets(),
            span: server.export_for,
            is_exported: server.export_to.is_some(),
        })
    }

    /// Adds the warnings that the operator should see when these keys are exported.
    pub fn warn(&self, site: &Site, keyring: &Keyring, now: Time, problems: &mut Problems) {
        let Some(zone) = site.zones.get(self.apex.view()) else { return };
        if zone.serial().is_none()
            && !zone.held_back.data
            && keyring.at(now).published.iter().all(|key| key.ttl.is_none())
        {
            let cause = format_args!(
                "{} has no copy here, so its keys get a TTL of {GUESSED_TTL} seconds",
                self.apex
            );
            problems.push(zone.config.place.warning(cause));
        }
        problems.extend(schedule_warnings::warnings(keyring, || site.longest_ttl(zone, now), now));
    }

    pub fn lifetime(&self, goal: Goal) -> Option<Duration> {
        match goal {
            Goal::EntryPoint => self.ksk_lifetime,
            Goal::Zsk => self.zsk_lifetime,
            Goal::Split => None,
        }
    }

    /// The rollovers under way, and those that ended so recently that a node may have missed them.
    pub fn rollovers(&self, keyring: &Keyring, now: Time) -> Vec<Rollover> {
        Rollover::all(keyring, self.recent_since(now), now)
    }

    fn recent_since(&self, now: Time) -> Time {
        now - self.span - HEAD_START
    }

    /// Whether no rollover is due, under way or recent. The nodes then need to be queried only to renew the export.
    pub fn is_idle(&self, now: Time) -> bool {
        Rollover::possible(&self.keyring, self.recent_since(now), now).is_empty()
            && self.due(&self.keyring, now).is_empty()
    }

    /// The keys that will stop signing soon, with no other key of the same role to take over.
    pub fn ending(&self, keyring: &Keyring, now: Time) -> Vec<Arc<Key>> {
        let horizon = now + HEAD_START + if self.is_exported { self.span } else { Duration::ZERO };
        let ends_soon = |key: &Key| {
            let is_wanted = holds(&keyring.at(now).published, key) || now < key.timing.published_from();
            let has_end = key.timing.stop() < horizon || key.timing.is_pending(Event::Inactive);
            is_wanted && key.timing.active_from().is_some() && has_end
        };
        let goes_on_after = |other: &Key, key: &Key| {
            let is_same_role = keyring.is_ds_target(other) == keyring.is_ds_target(key);
            match seniority(key) < seniority(other) {
                true => (is_same_role || other.algorithm != key.algorithm) && now < other.timing.stop(),
                // A person has withdrawn the newer of two keys.
                false => {
                    is_same_role && other.timing.is_working(now) && key.timing.stop() < other.timing.stop()
                }
            }
        };
        let is_last = |key: &Key| !keyring.keys.iter().any(|other| goes_on_after(other, key));
        let ending = keyring.keys.iter().filter(|key| ends_soon(key) && is_last(key));
        ending.filter(|_| Safeguard::Isolation.is_on()).cloned().collect()
    }

    /// The rollovers that should start, each with the reason.
    pub fn due(&self, keyring: &Keyring, now: Time) -> Vec<(Goal, Reason)> {
        let (planner, ending) = (Planner::new(keyring, self.margins, now).ok(), self.ending(keyring, now));
        let mut under_way = Rollover::all(keyring, now, now);
        // A successor that was made for a later day is brought forward.
        under_way.retain(|rollover| rollover.stages[0].time() <= now + DAY + 2 * self.margins.delay);
        let reason = |goal: Goal| {
            let is_in_the_way = |other: &Rollover| {
                other.goal == goal || other.goal == Goal::Split || other.changes_algorithm()
            };
            let since = planner.as_ref().and_then(|planner| planner.in_service_since(goal));
            if under_way.iter().any(is_in_the_way) {
                None
            } else if since.zip(self.lifetime(goal)).is_some_and(|(since, lifetime)| since + lifetime <= now)
            {
                Some(Reason::Lifetime)
            } else {
                let has_end = ending.iter().any(|key| {
                    key.timing.is_active(now) && keyring.is_ds_target(key) == (goal == Goal::EntryPoint)
                });
                has_end.then_some(Reason::End)
            }
        };
        [Goal::EntryPoint, Goal::Zsk].into_iter().filter_map(|goal| Some((goal, reason(goal)?))).collect()
    }
}
