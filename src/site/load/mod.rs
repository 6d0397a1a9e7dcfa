//! Builds a site from a configuration and the files that it names.

mod data;
mod secrets;
mod zones;

use std::sync::Arc;

use self::zones::Zones;
use super::checks;
use super::checksum::Checksums;
use super::snapshot::Site;
use super::tls::Tls;
use super::zone::Zone;
use crate::config::Config;
use crate::customers::{Customers, ListState};
use crate::dns::{NameMap, NameRef, Time};
use crate::files::faults::Faults;
use crate::files::watch::Watched;
use crate::files::{Place, Problem, Problems};
use crate::guard::cookie::CookieSecrets;
use crate::guard::rate_limit::RateLimiter;
use crate::guard::tsig::TsigKey;
use crate::synth::{Served, Synth};

pub struct Loader {
    now: Time,
    /// Whether the keys must be fit to serve. Commands such as `lookup` and `keys roll` must also work when they are
    /// not.
    pub is_for_serving: bool,
    pub faults: Faults,
    pub watched: Watched,
    /// How many zones had their own records read.
    pub zones_read: usize,
    /// Adds the live changes, so that the warnings take them into account.
    pub add_changes: Option<fn(&mut Site, &mut Faults)>,
}

impl Loader {
    pub fn new(now: Time) -> Self {
        Self {
            now,
            is_for_serving: true,
            faults: Faults::default(),
            watched: Watched::default(),
            zones_read: 0,
            add_changes: None,
        }
    }

    /// For a command that serves nothing, and so needs no keys that are fit for it.
    pub fn for_reading(now: Time) -> Self {
        Self { is_for_serving: false, ..Self::new(now) }
    }

    /// The site, if every zone file and customer list loads. Keys are not required, nor are the secrets that affect no
    /// answer, since a checkout from version control lacks them. Such a site is never served.
    pub fn load_answers(&mut self, mut config: Config) -> Option<Site> {
        config.forget_clients();
        (config.server.cookie_secret_file, config.tsig_keys) = (None, Vec::new());
        self.load(config).filter(|site| !site.lacks_data())
    }

    /// The site, unless the configuration or a secret has an error. Rows, customer lists, and a zone's records or keys
    /// may be missing from it.
    pub fn load(&mut self, config: Config) -> Option<Site> {
        self.load_despite_errors(config).filter(|_| self.faults.general.errors() == 0)
    }

    /// As [`Self::load`], but goes on past the tables that have errors. Such a site is never served.
    pub fn load_despite_errors(&mut self, config: Config) -> Option<Site> {
        self.build(config, None)
    }

    /// The site that a server starts with. `None` if the server would sign wrong answers, or could give no answers at
    /// all.
    pub fn start(&mut self, config: Config) -> Option<Site> {
        let site = self.load(config)?;
        self.refuse_absent_lists(
            &site,
            "there is no last good version of this list, and without its rows the server would give wrong answers",
        );
        let is_lost = |zone: &Arc<Zone>| {
            zone.held_back.data
                || self.now < zone.keys_from
                || zone.export().is_some_and(|export| export.has_ended(self.now))
        };
        if site.zones().all(is_lost) {
            self.faults.general.push(Problem::new("no zone can be served"));
        }
        Some(site).filter(|_| self.faults.general.errors() == 0)
    }

    /// The successor of `old`. Whatever is unchanged or broken is carried over from `old`. If the configuration is
    /// broken, only the keys are reloaded.
    pub fn reload(&mut self, config: Option<Config>, old: &Site) -> Site {
        // The keys of an archive change only with the archive.
        let is_packed = old.config.files.mount().is_some();
        self.follow(config, old)
            .unwrap_or_else(|| if is_packed { old.clone() } else { self.with_new_keys(old) })
    }

    /// As [`Self::reload`], but `None` if the configuration is broken.
    pub fn follow(&mut self, config: Option<Config>, old: &Site) -> Option<Site> {
        let site = config
            .filter(|_| self.faults.general.errors() == 0)
            .and_then(|config| self.build(config, Some(old)));
        // A list that has never loaded may be meant to take the place of one that is no longer named.
        if let Some(site) =
            site.as_ref().filter(|site| !site.customers.dropped_since(&old.customers).is_empty())
        {
            self.refuse_absent_lists(
                site,
                "this list may replace one that is in service, \
                so the new configuration is not applied until the list can be read",
            );
        }
        site.filter(|_| self.faults.general.errors() == 0)
    }

    fn refuse_absent_lists(&mut self, site: &Site, cause: &str) {
        let absent = site.customers.slots.iter().filter(|slot| slot.standing == ListState::Absent);
        self.faults.general.extend(absent.map(|slot| Place::file(&slot.list.file).error(cause)));
    }

    fn with_new_keys(&mut self, old: &Site) -> Site {
        let (mut loader, mut zones) = (
            Zones::new(&old.config, self.now, true, &mut self.faults, &mut self.watched),
            NameMap::default(),
        );
        for zone in old.zones() {
            zones.insert(zone.config.apex.view(), Arc::new(loader.with_new_keys(zone)));
        }
        Site {
            checksums: Checksums::new(&old.config, &zones, &old.customers, &old.synth),
            zones,
            ..old.clone()
        }
    }

    fn build(&mut self, mut config: Config, old: Option<&Site>) -> Option<Site> {
        config.secret_files().for_each(|path| self.watched.add(path));
        // A zone whose table is broken is missing from the configuration. All names then count as served, so that the
        // rules for that zone get no false errors.
        let served = match self.faults.general.errors() {
            0 => Served::new(config.zones.iter().map(|zone| zone.apex.view()), config.classless()),
            _ => Served::new([NameRef::ROOT], config.classless()),
        };
        let customers = Customers::load(
            &config,
            &served,
            old.map(|old| (&*old.customers, &*old.config)),
            &mut self.faults,
        );
        customers.watch(&mut self.watched);
        let problems = &mut self.faults.general;
        let synth = Arc::new(Synth::build(&config, customers.pools().clone(), &served, problems));
        let lacks_rules = problems.errors() > 0;
        let tsig_keys = Arc::new(secrets::tsig_keys(&config, problems));
        let tokens = Arc::new(secrets::tokens(&config, &mut self.faults));
        let tls = Tls::load(&config, old.map(|old| &old.tls), &mut self.faults.held_back);
        let zones = self.zones(&config, old, &customers, &tsig_keys);
        let host_name = || nix::unistd::gethostname().unwrap_or_default().into_encoded_bytes();
        let cookies = config
            .server
            .cookie_secret_file
            .as_ref()
            .map_or_else(CookieSecrets::of_process, |file| CookieSecrets::read(&config.files, file));
        let cookies = self.faults.general.keep(cookies).or_else(|| CookieSecrets::of_process().ok())?;
        config.files.close();
        let mut site = Site {
            checksums: Checksums::new(&config, &zones, &customers, &synth),
            condition: old.map(|old| old.condition.clone()).unwrap_or_default(),
            zones,
            synth,
            classless: Arc::new(served.classless),
            customers: Arc::new(customers),
            lacks_rules,
            progress: None,
            nsid: config.server.nsid.clone().map_or_else(host_name, String::into_bytes),
            cookies,
            tsig_keys,
            tokens,
            tls,
            rate_limiter: config.rate_limit.as_ref().map(RateLimiter::new).map(Arc::new),
            config: Arc::new(config),
        };
        self.faults.general.extend(checks::unused_store(&site.config).filter(|_| self.is_for_serving));
        self.add_changes.iter().for_each(|add| add(&mut site, &mut self.faults));
        for zone in site.zones().filter(|_| self.is_for_serving) {
            let mut problems = Problems::default();
            problems.extend(checks::export_end(&site.config.server, zone, self.now));
            if !zone.held_back.any() {
                problems.extend(checks::warnings(&site, zone, self.now));
            }
            self.faults.of_part(&problems);
        }
        Some(site)
    }

    fn zones(
        &mut self,
        config: &Config,
        old: Option<&Site>,
        customers: &Customers,
        tsig_keys: &NameMap<Arc<TsigKey>>,
    ) -> NameMap<Arc<Zone>> {
        let mut loader =
            Zones::new(config, self.now, self.is_for_serving, &mut self.faults, &mut self.watched);
        let mut zones = NameMap::default();
        for zone in &config.zones {
            let (apex, key_name) =
                (zone.apex.view(), zone.upstream().and_then(|upstream| Some(upstream.tsig.as_ref()?.value)));
            let tsig = key_name.and_then(|name| tsig_keys.get(name.view())).cloned();
            let old = old.and_then(|site| site.zones.get(apex)).map(Arc::as_ref);
            zones.insert(apex, Arc::new(loader.load(zone, old, customers.store(apex).cloned(), tsig)));
        }
        self.zones_read = loader.read;
        zones
    }
}

#[cfg(test)]
mod tests;
