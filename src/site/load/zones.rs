//! Builds each zone from its records and its keys. A fault in either affects only that zone, which keeps what is in
//! service or else gets SERVFAIL.

use std::sync::Arc;

use super::data::{self, Data, Reader};
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::Time;
use crate::files::faults::Faults;
use crate::files::watch::Watched;
use crate::files::{Place, Problems};
use crate::guard::tsig::TsigKey;
use crate::keys::export::acceptance::objection;
use crate::keys::folder::KeyFolder;
use crate::keys::keyring::Keyring;
use crate::site::checks;
use crate::site::zone::{Changes, HeldBack, Zone};
use crate::zone::store::Store;

pub struct Zones<'a> {
    config: &'a Config,
    now: Time,
    is_for_serving: bool,
    /// `None` if no zone is signed, or the folder cannot be listed.
    folder: Option<KeyFolder>,
    faults: &'a mut Faults,
    watched: &'a mut Watched,
    /// How many zones had their own records read.
    pub read: usize,
}

/// A zone's keys, and when they start to sign.
struct Keys {
    keyring: Option<Keyring>,
    from: Time,
    is_held_back: bool,
}

impl<'a> Zones<'a> {
    pub fn new(
        config: &'a Config,
        now: Time,
        is_for_serving: bool,
        faults: &'a mut Faults,
        watched: &'a mut Watched,
    ) -> Self {
        let folder = config.zones.iter().any(|zone| zone.dnssec).then(|| {
            watched.add(&config.server.keys);
            faults.held_back.keep(KeyFolder::of(config))
        });
        Self { config, now, is_for_serving, folder: folder.flatten(), faults, watched, read: 0 }
    }

    /// `old` is the zone in service.
    pub fn load(
        &mut self,
        config: &Arc<ZoneConfig>,
        old: Option<&Zone>,
        listed: Option<Arc<Store>>,
        tsig: Option<Arc<TsigKey>>,
    ) -> Zone {
        let (data, keys) = (self.data(config, old), self.keys(config, old));
        let held_back = HeldBack { data: data.is_none(), keys: keys.is_held_back };
        // If `dnssec` has changed and a part is held back, keep the whole old zone. Records loaded for an unsigned zone
        // must not be served with keys, nor the other way round.
        if let Some(old) = old.filter(|old| held_back.any() && old.config.dnssec != config.dnssec) {
            return Zone { listed, held_back, ..old.clone() };
        }
        let build = |data: Data, held_back| Zone {
            config: config.clone(),
            keyring: keys.keyring.as_ref().map(|keyring| keyring.with_default_ttl(data.store.soa_ttl)),
            keys_from: keys.from,
            store: data.store,
            checksum: data.checksum,
            changes: Changes::None,
            listed: listed.clone(),
            held_back,
            tsig: tsig.clone(),
            expiry: data.expiry,
            inputs: data.inputs,
            loaded_from: data.loaded_from,
        };
        let zone =
            build(data.or(old.map(Data::of)).unwrap_or_else(|| Data::none(config.apex.view())), held_back);
        let unsigned =
            checks::unsigned_request(&self.config.server, &zone, self.now).filter(|_| self.is_for_serving);
        let Some(fault) = unsigned else { return zone };
        self.faults.held_back.push(fault);
        match old.filter(|old| {
            old.config.dnssec && old.serial().is_some() && !Arc::ptr_eq(old.unchanged(), &zone.store)
        }) {
            Some(old) => build(Data::of(old), HeldBack { data: true, ..held_back }),
            None => Zone { held_back: HeldBack { keys: true, ..held_back }, ..zone },
        }
    }

    /// The zone in service, with only its keys read again.
    pub fn with_new_keys(&mut self, old: &Zone) -> Zone {
        let keys = self.keys(&old.config, Some(old));
        Zone {
            keyring: keys.keyring.map(|keyring| keyring.with_default_ttl(old.store.soa_ttl)),
            keys_from: keys.from,
            held_back: HeldBack { keys: keys.is_held_back, ..old.held_back },
            ..old.clone()
        }
    }

    fn data(&mut self, zone: &ZoneConfig, old: Option<&Zone>) -> Option<Data> {
        if let Some(data) = old.and_then(|old| data::kept(old, zone, &self.config.files)) {
            data.inputs.watch(self.watched);
            return Some(data);
        }
        self.read += 1;
        let mut problems = Problems::default();
        let data =
            Reader { now: self.now, problems: &mut problems, watched: self.watched }.read(self.config, zone);
        self.faults.of_part(&problems);
        data
    }

    fn keys(&mut self, zone: &ZoneConfig, old: Option<&Zone>) -> Keys {
        if !zone.dnssec {
            return Keys { keyring: None, from: Time::EPOCH, is_held_back: false };
        }
        let (in_service, mut problems) = (old.and_then(|old| old.keyring.as_ref()), Problems::default());
        let loaded = self.read_keys(zone, in_service, &mut problems);
        self.faults.of_part(&problems);
        let is_held_back = problems.errors() > 0 || self.folder.is_none();
        match old.filter(|old| is_held_back && in_service.is_some() && old.keys_from <= self.now) {
            Some(old) => Keys { keyring: old.keyring.clone(), from: old.keys_from, is_held_back },
            None if !self.is_for_serving => Keys { keyring: loaded, from: Time::EPOCH, is_held_back },
            // If a key export is not valid now, only queries for the zone's key RRsets get SERVFAIL, and only until it
            // is valid.
            None => {
                let mut phases = loaded.iter().flat_map(|keyring| keyring.from(self.now));
                let first = phases.find(|phase| phase.has_active_key).map_or(Time::END, |phase| phase.from);
                Keys {
                    keyring: loaded,
                    from: if first <= self.now { Time::EPOCH } else { first },
                    is_held_back,
                }
            }
        }
    }

    fn read_keys(
        &mut self,
        zone: &ZoneConfig,
        in_service: Option<&Keyring>,
        problems: &mut Problems,
    ) -> Option<Keyring> {
        let (folder, apex) = (self.folder.as_ref()?, zone.apex);
        folder.files(apex.view()).for_each(|path| self.watched.add(&path));
        let loaded = folder.reload(apex.view(), in_service.and_then(Keyring::export), self.now, problems)?;
        if self.is_for_serving && loaded.keys.is_empty() {
            problems.push(folder.no_key(zone));
        } else if self.is_for_serving {
            let refusal =
                |cause| Place::file(folder.path()).error(format_args!("the key export of {apex} {cause}"));
            problems
                .extend(objection(&loaded, in_service, self.config.server.key_delay, self.now).map(refusal));
            problems.extend(checks::active_key(zone, &loaded, self.now));
        }
        Some(loaded).filter(|keyring| !keyring.keys.is_empty())
    }
}
