//! Builds a site from a configuration and the files that it names.

mod data;

use std::sync::Arc;

use data_encoding::BASE64;

use self::data::{Data, Reader};
use super::checks;
use super::snapshot::Site;
use super::zone::Zone;
use crate::config::Config;
use crate::config::tsig::TsigConfig;
use crate::config::zone::ZoneConfig;
use crate::customers::{self, Customers};
use crate::dns::{Name, NameMap, NameRef, Time};
use crate::files::inputs::Inputs;
use crate::files::secret::SecretText;
use crate::files::watch::Watched;
use crate::files::{Place, Problem, Problems};
use crate::guard::cookie::CookieSecrets;
use crate::guard::rate_limit::RateLimiter;
use crate::guard::tsig::TsigKey;
use crate::keys::export::admit::objection;
use crate::keys::folder::KeyFolder;
use crate::keys::keyring::Keyring;
use crate::synth::pool::Pools;
use crate::synth::{Served, Synth};
use crate::zone::store::Store;

pub struct Loader {
    now: Time,
    /// Whether the site must be fit to serve. `lookup` and `keys roll` are of use when it is not.
    pub is_for_serving: bool,
    /// The site in service, from which all that has not changed carries over.
    pub previous: Option<Arc<Site>>,
    pub problems: Problems,
    /// Errors in an export that cost only their own zone. That zone keeps the keys in service, or else gets SERVFAIL.
    pub held_back: Problems,
    /// The zones that keep the keys in service.
    kept_keys: Vec<Name>,
    pub watched: Watched,
    /// How many zones had their own records read.
    pub zones_read: usize,
    pub has_read_lists: bool,
}

/// The customer lists' records by zone, every pool, and the lists' files.
type Listed = (NameMap<Arc<Store>>, Arc<Pools>, Inputs);

impl Loader {
    pub fn new(now: Time) -> Self {
        Self {
            now,
            is_for_serving: true,
            previous: None,
            problems: Problems::default(),
            held_back: Problems::default(),
            kept_keys: Vec::new(),
            watched: Watched::default(),
            zones_read: 0,
            has_read_lists: false,
        }
    }

    /// The site, unless this or an earlier step found an error.
    pub fn load(&mut self, config: Config) -> Option<Site> {
        self.load_the_rest(config).filter(|_| self.problems.errors() == 0)
    }

    /// As much of the site as can be read. A zone with an error is missing, or has no keys.
    pub fn load_the_rest(&mut self, config: Config) -> Option<Site> {
        config.secret_files().for_each(|path| self.watched.add(path));
        // A zone whose table is broken is missing here, and rules for it should not be blamed.
        let served = match self.problems.errors() {
            0 => Served::new(config.zones.iter().map(|zone| zone.apex.view()), config.classless()),
            _ => Served::new([NameRef::ROOT], config.classless()),
        };
        let (stores, pools, lists) =
            self.kept_lists(&config).unwrap_or_else(|| self.read_lists(&config, &served));
        lists.watch(&mut self.watched);
        let synth = Arc::new(Synth::build(&config.schemes, pools, &served, &mut self.problems));
        let lacks_rules = self.problems.errors() > 0;
        let tsig_keys: Vec<_> =
            config.tsig_keys.iter().filter_map(|key| self.problems.keep(tsig_key(key))).collect();
        let zones = self.zones(&config, &stores, &tsig_keys);
        let host_name = || nix::unistd::gethostname().unwrap_or_default().into_encoded_bytes();
        let nsid = config.server.nsid.clone().map_or_else(host_name, String::into_bytes);
        let cookies = config
            .server
            .cookie_secret_file
            .as_ref()
            .map_or_else(CookieSecrets::of_process, CookieSecrets::read);
        let cookies = self.problems.keep(cookies).or_else(|| CookieSecrets::of_process().ok())?;
        let rate_limiter = config.rate_limit.as_ref().map(RateLimiter::new).map(Arc::new);
        let classless = Arc::new(served.classless);
        let (config, lists) = (Arc::new(config), Arc::new(lists));
        let site = Site {
            config,
            zones,
            synth,
            classless,
            lists,
            lacks_rules,
            nsid,
            cookies,
            tsig_keys,
            rate_limiter,
        };
        for zone in site.zones().filter(|_| self.is_for_serving) {
            self.problems.extend(checks::active_key(zone, self.now));
            // The end of an export has been noted with its keys.
            let has_ended = zone.export().is_some_and(|export| export.until <= self.now);
            let found = if self.kept_keys.contains(&zone.config.apex) {
                &mut self.held_back
            } else {
                &mut self.problems
            };
            found.extend(checks::export(&site, zone, self.now).filter(|_| !has_ended));
            self.problems.extend(checks::warnings(&site, zone, self.now));
        }
        if self.is_for_serving && self.previous.is_none() {
            self.require_a_zone(&site);
        }
        Some(site)
    }

    /// A server does not start if the faults of an export leave it no zone.
    fn require_a_zone(&mut self, site: &Site) {
        let is_lost =
            |zone: &Zone| zone.lacks_keys || zone.export().is_some_and(|export| export.until <= self.now);
        if site.zones().all(|zone| is_lost(zone)) {
            self.problems.extend(site.zones().filter_map(|zone| checks::export(site, zone, self.now)));
            self.problems.extend(std::mem::take(&mut self.held_back).iter().cloned());
        }
    }

    /// Any row or pool can clash with any other, so they are kept or read together.
    fn kept_lists(&self, config: &Config) -> Option<Listed> {
        let old = self.previous.as_ref().filter(|old| old.config.has_same_pools_and_zones(config))?;
        let (inputs, mut stores) = (old.lists.unchanged()?, NameMap::default());
        for store in old.zones.values().filter_map(|zone| zone.listed.as_ref()) {
            stores.insert(store.apex(), store.clone());
        }
        Some((stores, old.synth.pools.clone(), inputs))
    }

    fn read_lists(&mut self, config: &Config, served: &Served) -> Listed {
        let Customers { pools, stores, inputs } =
            customers::read(&config.schemes.lists, served, &mut self.problems);
        self.has_read_lists = !config.schemes.lists.is_empty();
        (stores, Arc::new(Pools::new(&config.schemes.pools, pools, served, &mut self.problems)), inputs)
    }

    fn zones(
        &mut self,
        config: &Config,
        listed: &NameMap<Arc<Store>>,
        tsig_keys: &[Arc<TsigKey>],
    ) -> NameMap<Arc<Zone>> {
        let folder = config.zones.iter().any(|zone| zone.dnssec).then(|| {
            self.watched.add(&config.server.keys);
            self.problems.keep(KeyFolder::open(&config.server.keys))
        });
        let mut zones = NameMap::default();
        for zone in &config.zones {
            let data = self.data(config, zone);
            let keys = folder
                .iter()
                .flatten()
                .find(|_| zone.dnssec)
                .and_then(|folder| self.keys(config, folder, zone));
            if let Some(Data { store, expiry, inputs, loaded_from }) = data {
                let keyring = keys.map(|keys| keys.with_default_ttl(store.soa_ttl));
                let key_name = zone.upstream().and_then(|upstream| Some(upstream.tsig.as_ref()?.value));
                let tsig = tsig_keys.iter().find(|key| Some(key.name) == key_name).cloned();
                let listed = listed.get(zone.apex.view()).cloned();
                zones.insert(
                    zone.apex.view(),
                    Arc::new(Zone {
                        config: zone.clone(),
                        store,
                        listed,
                        lacks_keys: self.is_for_serving && zone.dnssec && keyring.is_none(),
                        keyring,
                        tsig,
                        expiry,
                        inputs,
                        loaded_from,
                    }),
                );
            }
        }
        zones
    }

    fn data(&mut self, config: &Config, zone: &ZoneConfig) -> Option<Data> {
        let old = self.previous.as_ref().and_then(|site| site.zones.get(zone.apex.view()));
        if let Some(data) = old.and_then(|old| data::kept(old, zone)) {
            data.inputs.watch(&mut self.watched);
            return Some(data);
        }
        self.zones_read += 1;
        Reader { now: self.now, problems: &mut self.problems, watched: &mut self.watched }.read(config, zone)
    }

    fn keys(&mut self, config: &Config, folder: &KeyFolder, zone: &ZoneConfig) -> Option<Keyring> {
        let (apex, mut problems) = (zone.apex, Problems::default());
        folder.files(apex.view()).for_each(|path| self.watched.add(&path));
        let in_service =
            self.previous.as_ref().and_then(|site| site.zones.get(apex.view())?.keyring.as_ref());
        let loaded =
            folder.reload(apex.view(), in_service.and_then(Keyring::export), self.now, &mut problems);
        if self.is_for_serving && loaded.as_ref().is_some_and(|keyring| keyring.keys.is_empty()) {
            problems.push(folder.no_key(zone));
        }
        let loaded = loaded.filter(|keyring| !keyring.keys.is_empty());
        let objection =
            loaded.as_ref().and_then(|new| objection(new, in_service, config.server.key_delay, self.now));
        if !(folder.is_export() && self.is_for_serving) || loaded.is_some() && objection.is_none() {
            self.problems.extend(problems.iter().cloned());
            return loaded;
        }
        let refusal = |cause| Place::file(folder.path()).error(format_args!("the export of {apex} {cause}"));
        self.held_back.extend(problems.iter().cloned().chain(objection.map(refusal)));
        self.kept_keys.extend(in_service.map(|_| apex));
        // With nothing to keep, the zone's key sets get SERVFAIL for as long as their signatures are not valid.
        in_service.cloned().or(loaded)
    }
}

fn tsig_key(config: &TsigConfig) -> Result<Arc<TsigKey>, Problem> {
    let file = &config.secret_file;
    let text = SecretText::read(&file.value).map_err(|cause| file.place.error(cause))?;
    let digits: Vec<_> = text.expose().iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let secret = BASE64.decode(&digits).ok().filter(|secret| !secret.is_empty());
    let secret = secret.ok_or_else(|| {
        Place::file(&file.value).at(1).error("the file must hold a secret in base64, and nothing else")
    })?;
    let key = TsigKey::new(config.name.value, config.algorithm, &secret);
    key.map(Arc::new).ok_or_else(|| config.name.place.error("the key cannot be used"))
}

#[cfg(test)]
mod tests;
