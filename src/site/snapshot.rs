//! The zones, their keys and the schemes, as one query sees them.

use std::sync::Arc;
use std::time::Duration;

use subtle::ConstantTimeEq;

use super::change_position::Progress;
use super::checksum::Checksums;
use super::status::{Condition, Refusal, Status};
use super::tls::Tls;
use super::zone::Zone;
use crate::config::Config;
use crate::config::classless::Classless;
use crate::customers::Customers;
use crate::dns::time::DAY;
use crate::dns::{NameMap, NameRef, Rrset, Rrsets, Rtype, Time};
use crate::files::Problem;
use crate::guard::cookie::CookieSecrets;
use crate::guard::rate_limit::RateLimiter;
use crate::guard::token::Tokens;
use crate::guard::tsig::TsigKey;
use crate::keys::keyring::{Keyring, Phase};
use crate::keys::rollover::Margins;
use crate::synth::Synth;
use crate::zone::lookup::View;
use crate::zone::static_records::StaticRecords;
use crate::zone::store::{Position, Role};

#[derive(Clone)]
pub struct Site {
    pub config: Arc<Config>,
    pub zones: NameMap<Arc<Zone>>,
    pub synth: Arc<Synth>,
    pub classless: Arc<Classless>,
    pub customers: Arc<Customers>,
    /// Whether a table of the configuration had an error. Such a site is never served.
    pub lacks_rules: bool,
    pub checksums: Checksums,
    pub condition: Arc<Condition>,
    /// `None` unless a server keeps live changes for it.
    pub progress: Option<Progress>,
    pub nsid: Vec<u8>,
    pub cookies: CookieSecrets,
    pub tsig_keys: Arc<NameMap<Arc<TsigKey>>>,
    pub tokens: Arc<Tokens>,
    pub tls: Tls,
    pub rate_limiter: Option<Arc<RateLimiter>>,
}

impl Site {
    /// The deepest zone that holds `name`. A DS question at an apex goes to the zone above, unless that has delegated
    /// the parent to another server (RFC 4035 §3.1.4.1).
    pub fn zone_for(&self, name: NameRef<'_>, qtype: Rtype) -> Option<&Zone> {
        let mut zones = self.zones.enclosing(name);
        let deepest = zones.next()?;
        let is_for_parent = qtype == Rtype::DS && deepest.config.apex.view() == name;
        let is_parent =
            |above: &&Arc<Zone>| !matches!(above.layers().position(name), Position::Hidden(Role::Cut, ..));
        Some(if is_for_parent { zones.next().filter(is_parent).unwrap_or(deepest) } else { deepest })
    }

    /// A zone and the state of its keys at one moment.
    pub fn view<'s>(&'s self, zone: &'s Zone, now: Time) -> (View<'s>, Option<&'s Phase>) {
        let phase = zone.keyring.as_ref().map(|keyring| keyring.at(now));
        let apex_records = phase.map_or(Rrsets::default(), |phase| phase.records.rrsets());
        (
            View { store: &zone.store, listed: zone.listed.as_ref(), synth: &self.synth, apex_records, now },
            phase,
        )
    }

    /// The deepest served zone above this one.
    pub fn parent_of(&self, zone: &Zone) -> Option<&Zone> {
        self.zones.enclosing(zone.config.apex.view().parent()?).next().map(Arc::as_ref)
    }

    /// The delegation records for this zone in its parent, if the parent is served here and has a delegation.
    pub fn served_cut(&self, zone: &Zone) -> Option<StaticRecords<'_>> {
        match self.parent_of(zone)?.layers().position(zone.config.apex.view()) {
            Position::Exact(Role::Cut, cut) => Some(cut),
            _ => None,
        }
    }

    pub fn served_ds(&self, zone: &Zone) -> Option<Rrset<'_>> {
        self.served_cut(zone)?.get(Rtype::DS)
    }

    /// The longest TTL of any record in the zone, whether static, synthesised or a key. It includes the longest TTL
    /// that a client may set.
    pub fn longest_ttl(&self, zone: &Zone, now: Time) -> u32 {
        let of_keys = zone.keyring.as_ref().map_or(0, |keyring| keyring.dnskey_ttl(now));
        let of_lists =
            zone.listed.as_ref().map_or(0, |listed| listed.longest_ttl).max(self.customers.unknown_ttl);
        let changes = self.config.changes.as_ref().filter(|_| zone.config.upstream().is_none());
        let of_zone = zone.store.longest_ttl.max(changes.map_or(0, |changes| changes.max_ttl));
        of_zone.max(of_lists).max(of_keys).max(self.synth.longest_ttl(zone.config.apex.view()))
    }

    /// The waiting times that a rollover of this zone must observe.
    pub fn margins(&self, zone: &Zone, keyring: &Keyring, now: Time) -> Margins {
        let secs = |ttl: u32| Duration::from_secs(ttl.into());
        Margins {
            delay: self.config.server.key_delay,
            dnskey_ttl: secs(keyring.dnskey_ttl(now)),
            longest_ttl: secs(self.longest_ttl(zone, now)),
            ds_ttl: zone.config.parent_ds_ttl.or(self.served_ds(zone).map(|ds| secs(ds.ttl))).unwrap_or(DAY),
        }
    }

    /// Whether a list, a zone's file or keys, a client's API token or the TLS certificate is broken on disk.
    pub fn holds_back(&self) -> bool {
        self.lacks_data()
            || self.tls.is_broken
            || self.tokens.is_incomplete
            || self.zones.values().any(|zone| zone.held_back.keys)
    }

    /// Whether a list or a zone's file is broken, whatever the state of the keys.
    pub fn lacks_data(&self) -> bool {
        self.zones.values().any(|zone| zone.held_back.data)
            || self.customers.slots.iter().any(|slot| slot.is_broken())
    }

    /// A site that answers nothing.
    pub fn emptied(&self) -> Self {
        let (zones, synth, customers, checksums) = Default::default();
        Self { config: Config::empty().into(), zones, synth, customers, checksums, ..self.clone() }
    }

    /// Saves the last good version of each customer list that is new since `old`. A site from an archive saves nothing
    /// here, since the whole archive is kept. Returns a warning if saving fails.
    pub fn save_lists(&self, old: Option<&Self>) -> Option<Problem> {
        let old = old.map(|old| &*old.customers);
        self.config
            .files
            .mount()
            .is_none()
            .then(|| self.customers.save_last_good(&self.config.folder, old))?
    }

    /// The server's status. The detail of a refusal is included only if `ticket` is that of the refused archive.
    pub fn status(&self, ticket: Option<&[u8]>, now: Time) -> Status {
        let (condition, slots) = (&*self.condition, &self.customers.slots);
        let public = Status { site: self.checksums.site, keys: self.checksums.keys, ..Status::default() };
        if self.config.nodes.is_empty() && condition.reads == 0 {
            return public;
        }
        let has_ticket = ticket
            .zip(condition.ticket.as_ref())
            .is_some_and(|(shown, own)| shown.ct_eq(own.as_bytes()).into());
        let refusal = |own: Refusal| Refusal { detail: own.detail.filter(|_| has_ticket), ..own };
        Status {
            version: Some(env!("CARGO_PKG_VERSION").into()),
            archive: condition.archive.clone(),
            reads: condition.reads,
            refusal: condition.refusal.clone().map(refusal),
            export_ends: self.zones.values().filter_map(|zone| Some(zone.export()?.until)).min(),
            rows_left_out: slots.iter().map(|slot| slot.rows_left_out).sum(),
            lists_held_back: slots.iter().filter(|slot| slot.is_broken()).count(),
            zones_held_back: self.zones.values().filter(|zone| zone.held_back.any()).count(),
            zones_not_served: self.zones.values().filter(|zone| !zone.is_served(now)).count(),
            needs_restart: condition.needs_restart,
            stray_ksks: condition.stray_ksks.len(),
            changes: self.progress,
            ..public
        }
    }

    /// Whether there are signed zones, and each has both a KSK and a ZSK.
    pub fn has_split_keys(&self) -> bool {
        let has = |keyring: &Keyring, flag| keyring.keys.iter().any(|key| key.is_entry_point() == flag);
        let mut keyrings = self.zones.values().filter_map(|zone| zone.keyring.as_ref()).peekable();
        keyrings.peek().is_some() && keyrings.all(|keyring| has(keyring, true) && has(keyring, false))
    }

    /// The zones in the order of the configuration.
    pub fn zones(&self) -> impl Iterator<Item = &Arc<Zone>> {
        self.config.zones.iter().filter_map(|config| self.zones.get(config.apex.view()))
    }
}
