//! Builds a site from a configuration and the files that it names.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::sync::Arc;

use data_encoding::BASE64;

use super::zone::{Expiry, TsigKey};
use super::{Site, Zone, checks};
use crate::config::Config;
use crate::config::schemes::SecretSource;
use crate::config::tsig::TsigConfig;
use crate::config::zone::{Upstream, ZoneConfig, ZoneSource};
use crate::dns::rrset::Line;
use crate::dns::{NameMap, NameRef, Time};
use crate::dnssec::folder::KeyFolder;
use crate::dnssec::key::Key;
use crate::dnssec::keyring::Keyring;
use crate::files::secret::SecretText;
use crate::files::watch::Watched;
use crate::files::{Place, Problem, Problems, text};
use crate::guard::cookie::CookieSecrets;
use crate::guard::rate_limit::RateLimiter;
use crate::synth::{Served, Synth};
use crate::zone::builder::Builder;
use crate::zone::customers::{self, Customers};
use crate::zone::file::{self, Context};
use crate::zone::store::Store;

pub struct Loader {
    now: Time,
    /// Whether the site must be fit to serve. `lookup` and `keys roll` are of use when it is not.
    pub is_for_serving: bool,
    /// The site in service, whose transferred zones carry over.
    pub previous: Option<Arc<Site>>,
    pub problems: Problems,
    pub watched: Watched,
}

type Data = (Arc<Store>, Arc<Expiry>);

impl Loader {
    pub fn new(now: Time) -> Self {
        Self {
            now,
            is_for_serving: true,
            previous: None,
            problems: Problems::default(),
            watched: Watched::default(),
        }
    }

    /// The site, unless this or an earlier step found an error.
    pub fn load(&mut self, config: Config) -> Option<Site> {
        self.watch_secrets(&config);
        config.schemes.lists.iter().for_each(|list| self.watched.add(&list.file.value));
        // A zone whose table is broken is missing here, and rules for it should not be blamed.
        let served = match self.problems.errors() {
            0 => Served::new(config.zones.iter().map(|zone| zone.apex.view()), config.classless()),
            _ => Served::new([NameRef::ROOT], config.classless()),
        };
        let Customers { pools, stores } = customers::read(&config.schemes.lists, &served, &mut self.problems);
        let synth = Arc::new(Synth::build(&config.schemes, pools, &served, &mut self.problems));
        let zones = self.zones(&config, &stores);
        let host_name = || nix::unistd::gethostname().unwrap_or_default().into_encoded_bytes();
        let nsid = config.server.nsid.clone().map_or_else(host_name, String::into_bytes);
        let cookies = config
            .server
            .cookie_secret_file
            .as_ref()
            .map_or_else(CookieSecrets::of_process, CookieSecrets::read);
        let cookies = self.problems.keep(cookies)?;
        let rate_limiter = config.rate_limit.as_ref().map(RateLimiter::new).map(Arc::new);
        let classless = Arc::new(served.classless);
        let site = Site { config: Arc::new(config), zones, synth, classless, nsid, cookies, rate_limiter };
        for zone in site.zones().filter(|_| self.is_for_serving) {
            self.problems.extend(checks::active_key(zone, self.now));
            self.problems.extend(checks::warnings(&site, zone, self.now));
        }
        (self.problems.errors() == 0).then_some(site)
    }

    fn watch_secrets(&mut self, config: &Config) {
        let of_tokens =
            config.schemes.tokens.iter().flat_map(|token| &token.secrets).filter_map(|secret| match secret {
                SecretSource::File(path) => Some(path),
                SecretSource::Given(_) => None,
            });
        let others =
            config.tsig_keys.iter().map(|key| &key.secret_file).chain(&config.server.cookie_secret_file);
        of_tokens.chain(others).for_each(|path| self.watched.add(&path.value));
    }

    fn zones(&mut self, config: &Config, listed: &NameMap<Arc<Store>>) -> NameMap<Arc<Zone>> {
        let folder = config.zones.iter().any(|zone| zone.dnssec).then(|| {
            self.watched.add(&config.server.keys);
            self.problems.keep(KeyFolder::open(&config.server.keys))
        });
        let tsig_keys: HashMap<_, _> = config
            .tsig_keys
            .iter()
            .filter_map(|key| Some((key.name.value, self.problems.keep(tsig_key(key))?)))
            .collect();
        let mut zones = NameMap::default();
        for zone in &config.zones {
            let data = self.data(config, zone);
            let keys =
                folder.iter().flatten().find(|_| zone.dnssec).and_then(|folder| self.keys(folder, zone));
            if let Some((store, expiry)) = data {
                let keyring = keys.map(|keys| Keyring::new(keys, store.soa_ttl));
                let tsig = zone
                    .upstream()
                    .and_then(|upstream| tsig_keys.get(&upstream.tsig.as_ref()?.value))
                    .cloned();
                let listed = listed.get(zone.apex.view()).cloned();
                zones.insert(
                    zone.apex.view(),
                    Arc::new(Zone { config: zone.clone(), store, listed, keyring, tsig, expiry }),
                );
            }
        }
        zones
    }

    fn data(&mut self, config: &Config, zone: &ZoneConfig) -> Option<Data> {
        let context = |path| Context {
            apex: zone.apex.view(),
            shared_by: zone.shared_by,
            signed: zone.dnssec,
            path,
            folder: &config.folder,
        };
        let store = match &zone.source {
            ZoneSource::Primaries(upstream) => {
                return Some(self.copy(zone, upstream, context(&upstream.copy)));
            }
            ZoneSource::File(path) => {
                self.watched.add(&path.value);
                let text = text::read(&path.value).map_err(|cause| {
                    path.place.error(format_args!("cannot read {}: {cause}", path.value.display()))
                });
                file::read(
                    context(&path.value),
                    self.problems.keep(text)?,
                    &mut self.watched,
                    &mut self.problems,
                )
            }
            ZoneSource::Records(records) => {
                let mut builder =
                    Builder::new(zone.apex.view(), zone.dnssec, &zone.place.file, &mut self.problems);
                for record in records {
                    builder.add(record.owner.view(), record.rtype, record.ttl, &record.data, Line::default());
                }
                builder.finish()
            }
        };
        Some((Arc::new(store?), Expiry::new(Time::END)))
    }

    /// A secondary zone's copy. A missing or broken one holds up nothing, since a transfer replaces it.
    fn copy(&mut self, zone: &ZoneConfig, upstream: &Upstream, context: Context<'_>) -> Data {
        if let Some(old) = self.previous.as_ref().and_then(|site| site.zones.get(zone.apex.view()))
            && old.config.upstream().is_some_and(|old| old.copy == upstream.copy)
            && old.config.dnssec == zone.dnssec
            && old.serial().is_some()
        {
            return (old.store.clone(), old.expiry.clone());
        }
        let (expiry, mut problems) = (Expiry::new(Time::EPOCH), Problems::default());
        // The file's time says when a primary last confirmed it.
        let saved =
            upstream.copy.metadata().and_then(|file| Ok((file.modified()?, text::read(&upstream.copy)?)));
        let store = match saved {
            Ok((confirmed, text)) => file::read(context, text, &mut Watched::default(), &mut problems)
                .inspect(|store| expiry.renew(store, self.now.min(confirmed.into()))),
            Err(cause) if cause.kind() == ErrorKind::NotFound => None,
            Err(cause) => {
                problems.keep(Err(Place::file(&upstream.copy).error(format_args!("cannot read: {cause}"))))
            }
        };
        if let Some(error) = problems.iter().find(|problem| problem.is_error) {
            let cause = format!("{}; the zone gets SERVFAIL until it is transferred again", error.cause);
            self.problems.push(Problem { place: error.place.clone(), cause, is_error: false });
        }
        (Arc::new(store.unwrap_or_else(|| Store::empty(zone.apex.view()))), expiry)
    }

    fn keys(&mut self, folder: &KeyFolder, zone: &ZoneConfig) -> Option<Vec<Arc<Key>>> {
        folder.files(zone.apex.view()).for_each(|path| self.watched.add(&path));
        let keys = folder.load(zone.apex.view(), self.now, &mut self.problems)?;
        if keys.is_empty() && self.is_for_serving {
            self.problems.push(folder.no_key(zone));
        }
        Some(keys).filter(|keys| !keys.is_empty())
    }
}

fn tsig_key(config: &TsigConfig) -> Result<TsigKey, Problem> {
    let file = &config.secret_file;
    let text = SecretText::read(&file.value).map_err(|cause| file.place.error(cause))?;
    let digits: Vec<_> = text.expose().iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let secret = BASE64.decode(&digits).ok().filter(|secret| !secret.is_empty());
    let secret = secret.ok_or_else(|| {
        Place::file(&file.value).at(1).error("the file must hold a secret in base64, and nothing else")
    })?;
    let unusable = |cause: &dyn std::fmt::Display| config.name.place.error(cause);
    let name = domain::tsig::KeyName::from_octets(
        config.name.value.wire().try_into().map_err(|cause| unusable(&cause))?,
    );
    let key = domain::tsig::Key::new(
        config.algorithm,
        &secret,
        name.map_err(|cause| unusable(&cause))?,
        None,
        None,
    );
    key.map(Arc::new).map_err(|cause| unusable(&cause))
}
