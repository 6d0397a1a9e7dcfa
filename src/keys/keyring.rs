//! A zone's keys, with their schedule divided into phases. Each query looks up the phase for the current time, so
//! keys change state without a timer.

use std::sync::Arc;
use std::time::Duration;

use super::key::{Key, KeyId, fingerprint};
use super::presigned::Presigned;
use super::timing::Event;
use crate::dns::{RrsetsBuf, Rtype, Time};

/// A stretch of time in which no key changes state.
#[derive(Clone, Default)]
pub struct Phase {
    pub from: Time,
    /// The DNSKEY, CDS and CDNSKEY RRsets.
    pub records: RrsetsBuf,
    pub ttl: u32,
    pub published: Vec<Arc<Key>>,
    pub key_signers: Vec<Arc<Key>>,
    pub zone_signers: Vec<Arc<Key>>,
    /// The keys that the CDS and CDNSKEY sets name.
    pub offered: Vec<Arc<Key>>,
    /// Keys that sign past their schedule, because stopping would take the zone off the air.
    pub overdue: Vec<Arc<Key>>,
    /// Whether the schedule itself leaves a published key active.
    pub has_active_key: bool,
    /// In an export, the signatures made in advance, which replace the key signers' secrets.
    pub presigned: Option<Arc<Presigned>>,
}

impl Phase {
    fn new(keys: &[Arc<Key>], from: Time, previous: &Self, default_ttl: u32) -> Self {
        let those = |keys: &[Arc<Key>], wanted: &dyn Fn(&Key) -> bool| -> Vec<_> {
            keys.iter().filter(|key| wanted(key)).cloned().collect()
        };
        let working = those(keys, &|key| key.timing.is_working(from));
        let mut overdue = those(keys, &|key| holds(&previous.published, key) && previous.signs_with(key));
        if working.iter().any(|key| key.is_entry_point()) {
            overdue.clear();
        } else if !working.is_empty() {
            // A ZSK cannot stand in for the key that the parent's DS names.
            overdue.retain(|key| key.is_entry_point());
        }
        let published = those(keys, &|key| key.timing.is_published(from) || holds(&overdue, key));
        // RFC 6781 §4.1.4: an algorithm's signatures come before its keys and outlast them.
        let is_unpublished_algorithm =
            |key: &Key| published.iter().all(|other| other.algorithm != key.algorithm);
        let active = those(keys, &|key| {
            holds(&working, key)
                || holds(&overdue, key)
                || key.timing.is_active(from) && is_unpublished_algorithm(key)
        });
        // If an algorithm has only KSKs or only ZSKs, those keys sign everything.
        let signers = |entry_point: bool| {
            let fits = |key: &Key| key.is_entry_point() == entry_point;
            those(&active, &|key| {
                fits(key) || !active.iter().any(|other| other.algorithm == key.algorithm && fits(other))
            })
        };
        let offered = those(keys, &|key| key.timing.is_offered_to_parent(from));
        let ttl = published.iter().filter_map(|key| key.ttl).min().unwrap_or(default_ttl);
        let mut records = RrsetsBuf::default();
        let mut add = |rtype, keys: &[Arc<Key>], data: fn(&Key) -> Vec<u8>| {
            records.push_sorted(rtype, ttl, keys.iter().map(|key| data(key)));
        };
        add(Rtype::DNSKEY, &published, |key| key.dnskey.clone());
        add(Rtype::CDS, &offered, Key::ds);
        add(Rtype::CDNSKEY, &offered, |key| key.dnskey.clone());
        let (key_signers, zone_signers) = (signers(true), signers(false));
        Self {
            from,
            records,
            ttl,
            published,
            key_signers,
            zone_signers,
            offered,
            overdue,
            has_active_key: !working.is_empty(),
            presigned: None,
        }
    }

    pub fn signs_with(&self, key: &Key) -> bool {
        holds(&self.key_signers, key) || holds(&self.zone_signers, key)
    }

    /// The keys that sign an RRset of this type.
    pub fn signers(&self, rtype: Rtype, at_apex: bool) -> &[Arc<Key>] {
        let is_key_set = at_apex && matches!(rtype, Rtype::DNSKEY | Rtype::CDS | Rtype::CDNSKEY);
        if is_key_set { &self.key_signers } else { &self.zone_signers }
    }
}

pub fn holds(keys: &[Arc<Key>], key: &Key) -> bool {
    keys.iter().any(|other| other.fingerprint == key.fingerprint)
}

#[derive(Clone)]
pub struct Keyring {
    pub keys: Vec<Arc<Key>>,
    pub default_ttl: u32,
    /// In order; the first starts in 1970.
    phases: Vec<Phase>,
}

impl Keyring {
    /// `default_ttl` applies unless the file of a published key gives one.
    pub fn new(keys: Vec<Arc<Key>>, default_ttl: u32) -> Self {
        let changes = keys.iter().flat_map(|key| key.timing.changes()).map(|(_, time)| time);
        let starts: std::collections::BTreeSet<_> = changes.chain([Time::EPOCH]).collect();
        let mut phases = Vec::with_capacity(starts.len());
        for from in starts {
            phases.push(Phase::new(&keys, from, phases.last().unwrap_or(&Phase::default()), default_ttl));
        }
        Self { keys, default_ttl, phases }
    }

    /// Turns this into the keyring that a node loads from an export. Phases outside the export's period are dropped,
    /// since there are no signatures for them.
    pub fn exported(mut self, presigned: Presigned) -> Self {
        self.phases = self.between(presigned.made, presigned.until).map(|(phase, _)| phase.clone()).collect();
        let presigned = Arc::new(presigned);
        for (index, phase) in self.phases.iter_mut().enumerate() {
            phase.from = if index == 0 { Time::EPOCH } else { phase.from };
            phase.presigned = Some(presigned.clone());
        }
        self
    }

    pub fn find(&self, id: KeyId) -> Option<&Arc<Key>> {
        self.keys.iter().find(|key| key.id() == id)
    }

    /// Whether a DS should point to this key: it has the KSK flag, or no key of its algorithm has that flag.
    pub fn is_ds_target(&self, key: &Key) -> bool {
        key.is_entry_point()
            || !self.keys.iter().any(|other| other.algorithm == key.algorithm && other.is_entry_point())
    }

    /// A keyring in which `key` replaces the earlier version of the same key, or is added if it is new.
    pub fn with(&self, key: Key) -> Self {
        let mut keys = self.keys.clone();
        match keys.iter_mut().find(|old| old.id() == key.id()) {
            Some(old) => *old = key.into(),
            None => keys.push(key.into()),
        }
        Self::new(keys, self.default_ttl)
    }

    pub fn export(&self) -> Option<&Presigned> {
        self.phases[0].presigned.as_deref()
    }

    /// A keyring with another default TTL. An export is returned unchanged, since its signatures fix the TTL.
    pub fn with_default_ttl(&self, ttl: u32) -> Self {
        if self.export().is_some() { self.clone() } else { Self::new(self.keys.clone(), ttl) }
    }

    /// The phase in force at `start`, and the later ones that begin before `end`. Each comes with the time at which
    /// it ends, which is `end` for the last.
    pub fn between(&self, start: Time, end: Time) -> impl Iterator<Item = (&Phase, Time)> {
        let phases = self.from(start);
        let phases = &phases[..phases.partition_point(|phase| phase.from < end).max(1)];
        phases.iter().zip(phases.iter().skip(1).map(|next| next.from).chain([end]))
    }

    /// The longest TTL of a DNSKEY RRset that a cache can hold from `now` on.
    pub fn dnskey_ttl(&self, now: Time) -> u32 {
        let held = self.between(Time::EPOCH, Time::END).filter(|(phase, end)| {
            !phase.published.is_empty() && now < *end + Duration::from_secs(phase.ttl.into())
        });
        held.map(|(phase, _)| phase.ttl).max().unwrap_or(self.default_ttl)
    }

    pub fn at(&self, now: Time) -> &Phase {
        &self.from(now)[0]
    }

    /// A number that changes with any key or time, for comparing nodes.
    pub fn checksum(&self) -> u32 {
        let of = |key: &Arc<Key>| {
            let times = key
                .timing
                .planned()
                .flat_map(|(event, time)| [event as u64, time.secs()])
                .flat_map(u64::to_be_bytes);
            let digest = fingerprint(&key.dnskey.iter().copied().chain(times).collect::<Vec<_>>());
            u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]])
        };
        self.keys.iter().map(of).fold(0, u32::wrapping_add)
    }

    /// The keys that the parent's DS records should name: those that sign the DNSKEY RRset, except any that are not
    /// yet, or no longer, offered in CDS. If that leaves none, all the signers are returned.
    pub fn for_parent(&self, now: Time) -> Vec<Arc<Key>> {
        let phase = self.at(now);
        let signers: Vec<_> =
            phase.key_signers.iter().filter(|key| holds(&phase.published, key)).cloned().collect();
        let is_due = |key: &&Arc<Key>| {
            let is_early = key.timing.get(Event::SyncPublish).is_some_and(|time| now < time);
            !is_early && !key.timing.has_passed(Event::SyncDelete, now)
        };
        let due: Vec<_> = signers.iter().filter(is_due).cloned().collect();
        if due.is_empty() { signers } else { due }
    }

    /// The present phase and those to come.
    pub fn from(&self, now: Time) -> &[Phase] {
        &self.phases[self.phases.partition_point(|phase| phase.from <= now) - 1..]
    }
}
