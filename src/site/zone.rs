//! One served zone: its settings, static data and keys.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::config::zone::ZoneConfig;
use crate::dns::{Rrset, Rtype, Time};
use crate::files::inputs::Inputs;
use crate::guard::tsig::TsigKey;
use crate::keys::keyring::Keyring;
use crate::keys::presigned::Presigned;
use crate::zone::static_records::Layers;
use crate::zone::store::Store;
use crate::zonefile::copy::OnDisk;

#[derive(Clone)]
pub struct Zone {
    pub config: Arc<ZoneConfig>,
    /// Empty for a secondary zone that has no copy yet, and for a zone whose file has never loaded.
    pub store: Arc<Store>,
    /// The checksum of the zone file's records, without any live changes. It is 0 for a secondary zone.
    pub checksum: u64,
    pub changes: Changes,
    /// What the customer lists add.
    pub listed: Option<Arc<Store>>,
    /// `None` if the zone is not signed.
    pub keyring: Option<Keyring>,
    /// Before this time, a signed zone has no key to sign with. It gets SERVFAIL, never an unsigned answer.
    pub keys_from: Time,
    pub held_back: HeldBack,
    pub tsig: Option<Arc<TsigKey>>,
    pub expiry: Arc<Expiry>,
    /// The zone file and all that it includes.
    pub inputs: Inputs,
    /// A secondary zone's files, if `store` was loaded from them.
    pub loaded_from: Option<OnDisk>,
}

/// Whether live changes are a part of a zone's `store`.
#[derive(Clone, Default)]
pub enum Changes {
    /// The zone accepts no live changes, or they have not been read yet.
    #[default]
    None,
    Applied(Applied),
    /// The zone has changes that cannot be read. It gets SERVFAIL, since its file alone would give wrong answers.
    Missing,
}

#[derive(Clone)]
pub struct Applied {
    /// The zone as its file has it.
    pub file: Arc<Store>,
    /// The clients' comments and disabled records, which no query reads.
    pub notes: Arc<Store>,
    /// The number of the entry in the log of changes that gave the zone its serial. `None` until an entry has been
    /// logged for this version of the file.
    pub entry: Option<u64>,
}

/// The parts of a zone that are broken on disk. The zone has its last good ones instead, or none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HeldBack {
    pub data: bool,
    pub keys: bool,
}

impl HeldBack {
    pub fn any(self) -> bool {
        self.data || self.keys
    }
}

/// When a zone's data may no longer be served. This is the only mutable part of a snapshot, so that confirming a serial
/// need not build a new snapshot.
pub struct Expiry(AtomicU64);

impl Expiry {
    pub fn new(time: Time) -> Arc<Self> {
        Arc::new(Self(time.secs().into()))
    }

    pub fn time(&self) -> Time {
        Time::from_secs(self.0.load(Relaxed))
    }

    /// Notes that a primary confirmed `store` at this time.
    pub fn renew(&self, store: &Store, confirmed: Time) {
        let end = confirmed + Duration::from_secs(store.soa_numbers.lifetime().into());
        self.0.store(end.secs() + 1, Relaxed);
    }
}

impl Zone {
    /// `None` if there is no copy yet.
    pub fn serial(&self) -> Option<u32> {
        self.store.soa().map(|_| self.store.soa_numbers.serial)
    }

    /// Its own records, without any live changes.
    pub fn unchanged(&self) -> &Arc<Store> {
        if let Changes::Applied(applied) = &self.changes { &applied.file } else { &self.store }
    }

    pub fn notes(&self) -> Option<&Arc<Store>> {
        if let Changes::Applied(applied) = &self.changes { Some(&applied.notes) } else { None }
    }

    pub fn lacks_changes(&self) -> bool {
        matches!(self.changes, Changes::Missing)
    }

    pub fn layers(&self) -> Layers<'_> {
        Layers { own: &self.store, listed: self.listed.as_deref() }
    }

    pub fn is_available(&self, now: Time) -> bool {
        now < self.expiry.time()
    }

    /// Whether the zone is to be signed, but none of its keys was loaded.
    pub fn lacks_keys(&self) -> bool {
        self.config.dnssec && self.keyring.is_none()
    }

    /// Whether its file or its keys are broken or missing on disk.
    pub fn is_broken(&self) -> bool {
        self.held_back.any() || self.lacks_keys()
    }

    /// Whether it has its data, its changes and its keys.
    pub fn is_served(&self, now: Time) -> bool {
        self.is_available(now) && self.keys_from <= now && !self.lacks_changes()
    }

    /// The signatures that stand in for the zone's private KSKs, if the zone is served from a key export.
    pub fn export(&self) -> Option<&Presigned> {
        self.keyring.as_ref()?.export()
    }

    /// The zone file's CDS and CDNSKEY RRsets, which ask the parent to remove the DS. They replace those of the key
    /// schedule.
    pub fn static_cds_rrsets(&self) -> Vec<Rrset<'_>> {
        let apex = self.store.glue(self.store.apex());
        [Rtype::CDS, Rtype::CDNSKEY].into_iter().filter_map(|rtype| apex.get(rtype)).collect()
    }

    /// This zone with data that a primary has just sent.
    pub fn with_store(&self, store: Arc<Store>, now: Time) -> Self {
        let keyring = self.keyring.as_ref().map(|keyring| keyring.with_default_ttl(store.soa_ttl));
        let expiry = Expiry::new(now);
        expiry.renew(&store, now);
        Self {
            config: self.config.clone(),
            store,
            checksum: 0,
            changes: Changes::None,
            listed: self.listed.clone(),
            keyring,
            keys_from: self.keys_from,
            held_back: self.held_back,
            tsig: self.tsig.clone(),
            expiry,
            inputs: Inputs::default(),
            loaded_from: None,
        }
    }
}
