//! What the answers of a zone's nodes and parent prove.

use std::time::Duration;

use crate::dns::time::spell;
use crate::dns::{Rrset, Time, u16_at};
use crate::keys::export::sign::clock_tolerance;
use crate::keys::keyring::{Keyring, holds};
use crate::keys::safeguard::Safeguard;
use crate::keys::served::Served;
use crate::keys::stages::Rollover;
use crate::verify::delegation::Server;
use crate::verify::finding::listed;
use crate::verify::observation::{Answer, Observation};
use crate::verify::probe::Silence;

const RESTORE: &str = "If this host was restored from a backup, put that key's files back";

pub struct Evidence<'a> {
    observation: &'a Observation,
    tolerance: Duration,
}

impl<'a> Evidence<'a> {
    /// `delay` is the site's `key_delay`.
    pub fn new(observation: &'a Observation, delay: Duration) -> Self {
        Self { observation, tolerance: clock_tolerance(delay) }
    }

    fn answers(&self) -> impl Iterator<Item = (&'a Server, &'a Answer)> {
        self.observation.visits.iter().filter_map(|(server, answer)| Some((server, answer.as_ref().ok()?)))
    }

    /// What each node that answered serves.
    pub fn served(&self) -> impl Iterator<Item = &'a Served> {
        self.answers().map(|(_, answer)| &answer.served)
    }

    /// The DS set of each of the parent's servers that has one.
    pub fn ds(&self) -> impl Iterator<Item = Rrset<'a>> {
        self.observation
            .parent
            .iter()
            .flat_map(|found| &found.referrals)
            .filter_map(|(_, referral)| referral.ds())
    }

    pub fn parent_name(&self) -> Option<String> {
        self.observation.parent.as_ref().ok().map(|found| found.parent.view().bare())
    }

    fn is_near(&self, skew: i64) -> bool {
        skew.unsigned_abs() <= self.tolerance.as_secs()
    }

    fn near_skews(&self) -> impl Iterator<Item = i64> {
        self.answers().filter_map(|(_, answer)| answer.skew).filter(|skew| self.is_near(*skew))
    }

    /// Whether a node answered, and its clock agrees with this host's.
    pub fn is_confirmed(&self) -> bool {
        self.near_skews().next().is_some()
    }

    /// The time on the slowest of the clocks that agree, this host's included.
    pub fn earliest(&self, now: Time) -> Time {
        now - Duration::from_secs(self.near_skews().fold(0, i64::min).unsigned_abs())
    }

    /// The time on the fastest of the clocks that agree, rounded up.
    pub fn latest(&self, now: Time) -> Time {
        Time::from_secs(now.secs() + self.near_skews().fold(0, i64::max).unsigned_abs() + 1)
    }

    /// A reason to distrust this host's clock or its key files for the zone, with what the operator should do.
    pub fn alarm(&self, keyring: &Keyring) -> Option<String> {
        if !Safeguard::NoWorse.is_on() {
            return None;
        }
        if let Some(clock) = self.far_clock().filter(|_| !self.is_confirmed()) {
            return Some(format!(
                "{clock}, and no node's clock agrees with this host's. Set the clock that is wrong"
            ));
        }
        for (server, answer) in self.answers() {
            if let Some(unknown_key) = answer.served.keys().find(|id| keyring.find(*id).is_none()) {
                let tag = unknown_key.tag;
                return Some(format!("{server} uses key {tag}, which is not in the key folder. {RESTORE}"));
            }
        }
        let unknown = self.ds().find(|ds| !keyring.keys.iter().any(|key| key.is_in(*ds)))?;
        Some(format!(
            "the parent's DS is for key {}, which is not in the key folder. {RESTORE}",
            tags(unknown)
        ))
    }

    /// As [`Self::alarm`], for a DS that names a key which is in the folder but does not sign the DNSKEY RRset.
    pub fn unsigned_ds(&self, keyring: &Keyring, now: Time) -> Option<String> {
        let phase = keyring.at(now);
        let works = |ds| phase.key_signers.iter().any(|key| holds(&phase.published, key) && key.is_in(ds));
        let ds = self.ds().next().filter(|_| !self.ds().any(works) && Safeguard::NoWorse.is_on())?;
        Some(format!(
            "the parent's DS is for key {}, which does not sign at {now}. Check this host's clock, and `nibbled keys list`",
            tags(ds)
        ))
    }

    fn far_clock(&self) -> Option<String> {
        self.answers().find_map(|(server, answer)| {
            let skew = answer.skew.filter(|skew| !self.is_near(*skew))?;
            let (span, side) =
                (Duration::from_secs(skew.unsigned_abs()), if skew < 0 { "behind" } else { "ahead of" });
            Some(format!("the clock of {server} is {} {side} this host's", spell(span)))
        })
    }

    /// Why it is uncertain that every node serves the keys that `keyring` has for `now`. `None` if they all do.
    pub fn doubt(&self, keyring: &Keyring, now: Time) -> Option<String> {
        let wanted = Served::in_phase(keyring.at(now));
        let stale = self.answers().filter_map(|(server, answer)| {
            let difference = answer.served.difference(&wanted)?;
            Some(format!("{server} has stale keys ({difference}); copy the keys to it, and reload it"))
        });
        let silent = self.silent().filter(|_| Safeguard::Silence.is_on());
        let reasons: Vec<_> = silent.chain(stale).chain(self.far_clock()).collect();
        let unknown_parent = match &self.observation.parent {
            Err(why) => Some(format!("cannot find the parent's servers: {why}")),
            // The parent can list nodes that the zone does not.
            Ok(found) if found.referrals.is_empty() => Some(unheard(&found.unheard)),
            Ok(_) => None,
        };
        let nobody =
            || self.observation.visits.is_empty().then(|| "no name server of the zone is known".into());
        unknown_parent.or((!reasons.is_empty()).then(|| reasons.join(". Also, "))).or_else(nobody)
    }

    /// A message for each node that did not answer. An address to which this host has no route is skipped if it has a
    /// route to another address of the same name server.
    fn silent(&self) -> impl Iterator<Item = String> {
        let has_route = |server: &Server| {
            let mut visits = self.observation.visits.iter();
            visits
                .any(|(other, answer)| other.name == server.name && !matches!(answer, Err(Silence::NoRoute)))
        };
        let unheard = self.observation.visits.iter().filter_map(move |(server, answer)| {
            match answer.as_ref().err()? {
                Silence::NoRoute if has_route(server) => None,
                Silence::NoRoute => Some(format!("this host has no route to {server}; give it one")),
                why => {
                    Some(format!("{server} does not answer ({why}); fix it, or {}", server.removal_advice()))
                }
            }
        });
        self.observation.gaps.iter().cloned().chain(unheard)
    }

    /// Why the old keys cannot be removed yet. `None` if every server of the parent has the new DS.
    pub fn parent_lag(&self, rollover: &Rollover) -> Option<String> {
        let delegation = match &self.observation.parent {
            Ok(delegation) => delegation,
            Err(why) => return Some(why.clone()),
        };
        let mut lagging = Vec::new();
        for (server, referral) in &delegation.referrals {
            match referral.ds() {
                Some(ds) if rollover.is_ready(ds) => {}
                Some(ds) if rollover.successor().is_in(ds) => {
                    return Some(format!("the parent's server {server} still has a DS of the old algorithm"));
                }
                _ => lagging.push(server),
            }
        }
        match lagging.len() {
            0 => (!delegation.unheard.is_empty()).then(|| unheard(&delegation.unheard)),
            all if all == delegation.referrals.len() => {
                Some("the parent does not have the new DS yet".into())
            }
            _ => Some(format!("the new DS has not reached the parent's server {}", listed(lagging))),
        }
    }
}

fn unheard(servers: &[String]) -> String {
    format!("no answer from the parent's server {}", listed(servers))
}

fn tags(ds: Rrset<'_>) -> String {
    listed(ds.records().filter_map(|data| u16_at(data, 0)))
}
