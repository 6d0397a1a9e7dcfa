//! Builds a site from a configuration and the files that it names.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Site, Zone, checks};
use crate::config::Config;
use crate::config::zone::{ZoneConfig, ZoneSource};
use crate::dns::rrset::Line;
use crate::dns::{NameMap, Time};
use crate::dnssec::folder::KeyFolder;
use crate::dnssec::key::Key;
use crate::dnssec::keyring::Keyring;
use crate::files::{Problems, text};
use crate::guard::cookie::CookieSecrets;
use crate::guard::rate_limit::RateLimiter;
use crate::synth::{Served, Synth};
use crate::zone::builder::Builder;
use crate::zone::file::{self, Context};
use crate::zone::store::Store;

pub struct Loader {
    now: Time,
    /// Whether the site must be fit to serve. `lookup` and `keys roll` are of use when it is not.
    pub is_for_serving: bool,
    pub problems: Problems,
    /// Every file that was read or looked for, apart from the configuration and the keys.
    pub files: Vec<PathBuf>,
}

impl Loader {
    pub fn new(now: Time) -> Self {
        Self { now, is_for_serving: true, problems: Problems::default(), files: Vec::new() }
    }

    /// The site, unless this or an earlier step found an error.
    pub fn load(&mut self, config: Config) -> Option<Site> {
        // A zone whose table is broken is missing here, and rules for it should not be blamed.
        let served = match self.problems.errors() {
            0 => Served::new(config.zones.iter().map(|zone| zone.apex.view())),
            _ => Served::new([crate::dns::NameRef::ROOT]),
        };
        let synth = Arc::new(Synth::build(&config.schemes, &served, &mut self.problems));
        let needs_folder = config.zones.iter().any(|zone| zone.dnssec);
        let folder = needs_folder.then(|| self.problems.keep(KeyFolder::open(&config.server.keys))).flatten();
        let mut zones = NameMap::default();
        for zone in &config.zones {
            let store = self.store(&config, zone);
            let keys = folder.as_ref().filter(|_| zone.dnssec).and_then(|folder| self.keys(folder, zone));
            if let Some(store) = store {
                let keyring = keys.map(|keys| Keyring::new(keys, store.soa_ttl));
                zones.insert(zone.apex.view(), Arc::new(Zone { config: zone.clone(), store, keyring }));
            }
        }
        let host_name = || nix::unistd::gethostname().unwrap_or_default().into_encoded_bytes();
        let nsid = config.server.nsid.clone().map_or_else(host_name, String::into_bytes);
        let cookies = config
            .server
            .cookie_secret_file
            .as_ref()
            .map_or_else(CookieSecrets::of_process, CookieSecrets::read);
        let cookies = self.problems.keep(cookies)?;
        let rate_limiter = config.rate_limit.as_ref().map(RateLimiter::new).map(Arc::new);
        let site = Site { config: Arc::new(config), zones, synth, nsid, cookies, rate_limiter };
        for zone in site.zones().filter(|_| self.is_for_serving) {
            let found =
                checks::active_key(zone, self.now).into_iter().chain(checks::warnings(&site, zone, self.now));
            found.for_each(|problem| self.problems.push(problem));
        }
        (self.problems.errors() == 0).then_some(site)
    }

    pub fn store(&mut self, config: &Config, zone: &ZoneConfig) -> Option<Arc<Store>> {
        let path = match &zone.source {
            ZoneSource::File(path) => path,
            ZoneSource::Records(records) => {
                let mut builder =
                    Builder::new(zone.apex.view(), zone.dnssec, &zone.place.file, &mut self.problems);
                for record in records {
                    builder.add(record.owner.view(), record.rtype, record.ttl, &record.data, Line::default());
                }
                return builder.finish().map(Arc::new);
            }
        };
        self.files.push(path.value.clone());
        let text = text::read(&path.value)
            .map_err(|cause| path.place.error(format_args!("cannot read {}: {cause}", path.value.display())));
        let context = Context {
            apex: zone.apex.view(),
            signed: zone.dnssec,
            path: &path.value,
            folder: &config.folder,
        };
        file::read(context, self.problems.keep(text)?, &mut self.files, &mut self.problems).map(Arc::new)
    }

    fn keys(&mut self, folder: &KeyFolder, zone: &ZoneConfig) -> Option<Vec<Arc<Key>>> {
        let keys = folder.load(zone.apex.view(), &mut self.problems)?;
        if keys.is_empty() && self.is_for_serving {
            self.problems.push(folder.no_key(zone));
        }
        Some(keys).filter(|keys| !keys.is_empty())
    }
}
