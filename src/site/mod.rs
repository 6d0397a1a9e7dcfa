//! All that a query reads: one immutable snapshot of the zones, their keys and the schemes.

mod checks;
mod load;

use std::sync::Arc;

pub use self::load::Loader;
use crate::config::Config;
use crate::config::zone::ZoneConfig;
use crate::dns::{NameMap, NameRef, Rrsets, Rtype, Time};
use crate::dnssec::keyring::{Keyring, Phase};
use crate::guard::cookie::CookieSecrets;
use crate::guard::rate_limit::RateLimiter;
use crate::synth::Synth;
use crate::zone::lookup::View;
use crate::zone::store::Store;

pub struct Zone {
    pub config: Arc<ZoneConfig>,
    pub store: Arc<Store>,
    /// `None` if the zone is not signed.
    pub keyring: Option<Keyring>,
}

#[derive(Clone)]
pub struct Site {
    pub config: Arc<Config>,
    pub zones: NameMap<Arc<Zone>>,
    pub synth: Arc<Synth>,
    pub nsid: Vec<u8>,
    pub cookies: CookieSecrets,
    pub rate_limiter: Option<Arc<RateLimiter>>,
}

impl Site {
    /// The deepest zone that holds `name`. A DS question at an apex goes to the zone above, if any.
    pub fn zone_for(&self, name: NameRef<'_>, qtype: Rtype) -> Option<&Zone> {
        let mut zones = self.zones.enclosing(name);
        let deepest = zones.next()?;
        let is_for_parent = qtype == Rtype::DS && deepest.config.apex.view() == name;
        Some(if is_for_parent { zones.next().unwrap_or(deepest) } else { deepest })
    }

    /// A zone and the state of its keys at one moment.
    pub fn view<'s>(&'s self, zone: &'s Zone, now: Time) -> (View<'s>, Option<&'s Phase>) {
        let phase = zone.keyring.as_ref().map(|keyring| keyring.at(now));
        let apex_records = phase.map_or(Rrsets::default(), |phase| phase.records.rrsets());
        (View { store: &zone.store, synth: &self.synth, apex_records, now }, phase)
    }

    /// The zones in the order of the configuration.
    pub fn zones(&self) -> impl Iterator<Item = &Arc<Zone>> {
        self.config.zones.iter().filter_map(|config| self.zones.get(config.apex.view()))
    }
}
