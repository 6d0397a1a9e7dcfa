//! A zone's own records. They are reused from the site in service if their files are unchanged, and are otherwise read.

use std::sync::Arc;

use crate::config::zone::{Upstream, ZoneConfig, ZoneSource, journal_of};
use crate::config::{Config, Located};
use crate::dns::rrset::Line;
use crate::dns::{NameRef, Time};
use crate::files::inputs::Inputs;
use crate::files::source::Files;
use crate::files::watch::Watched;
use crate::files::{Place, Problems, text};
use crate::site::zone::{Expiry, Zone};
use crate::zone::builder::Builder;
use crate::zone::store::Store;
use crate::zone::validate::Provenance;
use crate::zonefile::copy::{self, OnDisk};
use crate::zonefile::{self, Context};

pub struct Data {
    pub store: Arc<Store>,
    pub checksum: u64,
    pub expiry: Arc<Expiry>,
    pub inputs: Inputs,
    pub loaded_from: Option<OnDisk>,
}

impl Data {
    fn new(store: Store, expiry: Time, inputs: Inputs) -> Self {
        Self { store: Arc::new(store), checksum: 0, expiry: Expiry::new(expiry), inputs, loaded_from: None }
    }

    /// No records, so that the zone gets SERVFAIL.
    pub fn none(apex: NameRef<'_>) -> Self {
        Self::new(Store::empty(apex), Time::EPOCH, Inputs::default())
    }

    pub fn of(zone: &Zone) -> Self {
        let Zone { checksum, expiry, inputs, loaded_from, .. } = zone;
        Self {
            store: zone.unchanged().clone(),
            checksum: *checksum,
            expiry: expiry.clone(),
            inputs: inputs.clone(),
            loaded_from: *loaded_from,
        }
    }
}

/// The data of `old`, if reading `zone` would give the same.
pub fn kept(old: &Zone, zone: &ZoneConfig, files: &Files) -> Option<Data> {
    let is_same = match (&old.config.source, &zone.source) {
        (ZoneSource::File(was), ZoneSource::File(is)) => {
            (&was.value, old.config.dnssec, old.config.shared_by) == (&is.value, zone.dnssec, zone.shared_by)
        }
        // A secondary zone in service is never older than its copy on disk.
        (ZoneSource::Primaries(was), ZoneSource::Primaries(is)) => {
            was.copy == is.copy && old.serial().is_some()
        }
        _ => false,
    };
    let inputs = (is_same && !old.held_back.data).then(|| old.inputs.unchanged(files))??;
    Some(Data { inputs, ..Data::of(old) })
}

pub struct Reader<'a> {
    pub now: Time,
    pub problems: &'a mut Problems,
    pub watched: &'a mut Watched,
}

impl Reader<'_> {
    pub fn read(&mut self, config: &Config, zone: &ZoneConfig) -> Option<Data> {
        let (apex, provenance) = (zone.apex.view(), Provenance::Operator { signed: zone.dnssec });
        let (mut inputs, files) = (Inputs::default(), &config.files);
        let store = match &zone.source {
            ZoneSource::Primaries(upstream) => return Some(self.copy(zone, upstream)),
            ZoneSource::File(Located { value: path, place }) => {
                let context = Context {
                    apex,
                    shared_by: zone.shared_by,
                    provenance,
                    path,
                    folder: &config.folder,
                    files,
                };
                let text = inputs.read(files, path, text::MAX_FILE).map(text::normalise);
                let text = text
                    .map_err(|cause| place.error(format_args!("cannot read {}: {cause}", path.display())));
                self.problems.keep(text).and_then(|text| self.file(context, text, &mut inputs))
            }
            ZoneSource::Records(records) => {
                let mut builder = Builder::new(apex, provenance, &zone.place.file, self.problems);
                for record in records {
                    builder.add(record.owner.view(), record.rtype, record.ttl, &record.data, Line::default());
                }
                builder.finish()
            }
        };
        inputs.watch(self.watched);
        let store = store?;
        Some(Data { checksum: store.checksum(), ..Data::new(store, Time::END, inputs) })
    }

    /// Reads a zone file. A zone that once had `primaries` may still have a journal, which is applied too, or the zone
    /// would revert to an older version.
    fn file(&mut self, context: Context<'_>, text: Vec<u8>, inputs: &mut Inputs) -> Option<Store> {
        let path = journal_of(context.path);
        let journal = context
            .files
            .is_file(&path)
            .then(|| (copy::digest_of(&text), inputs.read(context.files, &path, text::MAX_FILE)));
        let mut store = zonefile::read(context, text, inputs, self.problems)?;
        if let Some((digest, journal)) = journal
            && copy::catch_up(&mut store, &digest, &path, journal, self.problems)
        {
            self.problems.push(Place::file(path).warning(
                "these changes from a primary are served, but an edit of the zone file would lose them; \
                 to fold them in, stop the server while the zone has `primaries`",
            ));
        }
        Some(store)
    }

    fn copy(&mut self, zone: &ZoneConfig, upstream: &Upstream) -> Data {
        let Some(loaded) = copy::load(zone.apex.view(), upstream, self.problems) else {
            return Data::none(zone.apex.view());
        };
        let data =
            Data { loaded_from: loaded.on_disk, ..Data::new(loaded.store, Time::EPOCH, Inputs::default()) };
        data.expiry.renew(&data.store, self.now.min(loaded.confirmed));
        data
    }
}
