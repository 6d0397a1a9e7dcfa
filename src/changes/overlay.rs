//! Applies a zone's live changes on top of its zone file.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use super::database::{Database, Result};
use super::entry::{Change, Records, Step, Version, fingerprint};
use super::notes::NOTES;
use crate::config::zone::ZoneSource;
use crate::dns::rrset::{SoaNumbers, pack};
use crate::dns::{NameRef, Rrset, Rrsets, RrsetsBuf, Rtype};
use crate::site::{Applied, Changes, Zone};
use crate::zone::store::key::{key_of, name_of};
use crate::zone::store::{Draft, Role, Sent, Store};
use crate::zone::transfer::is_newer;

/// Whether the zone is one that takes changes, and its file has loaded.
pub fn takes_changes(zone: &Zone) -> bool {
    matches!(zone.config.source, ZoneSource::File(_)) && zone.serial().is_some()
}

/// The later of two serials.
pub fn later(serial: u32, other: u32) -> u32 {
    if is_newer(other, serial) { other } else { serial }
}

/// Returns the zone with all of its changes, and the steps that would drop the changes which the zone file has
/// overridden. `path` is the path of the change store.
pub fn apply_all(database: &Database, zone: &Zone, path: &Path) -> Result<(Zone, Vec<Step>)> {
    let file = match &zone.changes {
        Changes::Applied(applied) => applied.file.clone(),
        Changes::None | Changes::Missing => Arc::new(zone.store.for_changes(path)),
    };
    let no_notes = Arc::new(Store::empty(file.apex()));
    let mut overlay = Overlay::new(database, zone, &file, &file, &no_notes)?;
    database.each_name(file.apex(), |key, changes| {
        if !key.is_empty() {
            overlay.put(key, changes);
        }
        Ok(())
    })?;
    Ok(overlay.finish())
}

/// Returns the zone with the changes to these names, and its serial, brought up to date.
pub fn apply_some<'n>(
    database: &Database,
    zone: &Zone,
    owners: impl Iterator<Item = NameRef<'n>>,
) -> Result<Zone> {
    let apex = zone.config.apex.view();
    let keys: BTreeSet<_> = owners.map(|owner| key_of(owner, apex, &mut [0; _]).to_vec()).collect();
    let notes = zone.notes().cloned().unwrap_or_else(|| Arc::new(Store::empty(apex)));
    let mut overlay = Overlay::new(database, zone, zone.unchanged(), &zone.store, &notes)?;
    for key in keys.iter().filter(|key| !key.is_empty()) {
        overlay.put(key, &database.changes_at(apex, key)?);
    }
    Ok(overlay.finish().0)
}

struct Overlay<'z> {
    zone: &'z Zone,
    file: &'z Arc<Store>,
    version: Option<Version>,
    draft: Draft<'z>,
    old_notes: &'z Arc<Store>,
    /// `None` until a note is put or removed.
    notes: Option<Draft<'z>>,
    packed: Vec<u8>,
    overridden: Vec<Step>,
}

impl<'z> Overlay<'z> {
    /// Starts from `base` and `old_notes`, and writes the apex, which has the serial.
    fn new(
        database: &Database,
        zone: &'z Zone,
        file: &'z Arc<Store>,
        base: &'z Store,
        old_notes: &'z Arc<Store>,
    ) -> Result<Self> {
        let (version, draft) =
            (database.version(file.apex())?, Draft::paged(file.apex(), Arc::default(), Some(base)));
        let mut overlay = Self {
            zone,
            file,
            version,
            draft,
            old_notes,
            notes: None,
            packed: Vec::new(),
            overridden: Vec::new(),
        };
        overlay.put(&[], &database.changes_at(file.apex(), &[])?);
        Ok(overlay)
    }

    /// The version in the change store, if it was made from the file that this server has.
    fn matching_version(&self) -> Option<Version> {
        self.version.filter(|version| version.file == self.zone.checksum)
    }

    fn serial(&self) -> u32 {
        let of_file = self.file.soa_numbers.serial;
        match (self.matching_version(), self.version) {
            (Some(version), _) => version.serial,
            // Only the leader gives an edited file a serial, so that no two nodes use one serial for different records.
            (None, Some(version)) => later(version.serial, of_file),
            (None, None) => of_file,
        }
    }

    fn put(&mut self, key: &[u8], changes: &[(Rtype, Change)]) {
        let file = self.file.at(key);
        let (mut rrsets, overridden) = merge(file, changes);
        let notes = rrsets.iter().position(|rrset| rrset.rtype == NOTES).map(|at| rrsets.remove(at));
        self.put_notes(key, notes);
        self.packed.clear();
        for rrset in &rrsets {
            if rrset.rtype == Rtype::SOA {
                let data = SoaNumbers::with_serial(rrset.first(), self.serial());
                pack(Rtype::SOA, rrset.ttl, rrset.line, &[&data], |part| self.packed.extend_from_slice(part));
            } else {
                let records: SmallVec<[_; 4]> = rrset.records().collect();
                pack(rrset.rtype, rrset.ttl, rrset.line, &records, |part| {
                    self.packed.extend_from_slice(part)
                });
            }
        }
        let has = |rtype| rrsets.iter().any(|rrset| rrset.rtype == rtype);
        let role = match (has(Rtype::NS) && !key.is_empty(), has(Rtype::DNAME)) {
            (true, _) => Role::Cut,
            (false, true) => Role::Dname,
            (false, false) => Role::Plain,
        };
        self.draft.put(key, role, Sent { served: Rrsets(&self.packed), ..Sent::default() });
        for (rtype, change) in changes.iter().filter(|(rtype, _)| overridden.contains(rtype)) {
            let (owner, after) = (name_of(key, self.file.apex()), Records::of(file.get(*rtype)));
            self.overridden.push(Step {
                owner,
                rtype: *rtype,
                before: change.records.clone(),
                after,
                origin: None,
            });
        }
    }

    fn put_notes(&mut self, key: &[u8], notes: Option<Rrset<'_>>) {
        let old = &**self.old_notes;
        if notes.is_none() && (old.record_count == 0 || old.at(key).0.is_empty()) {
            return;
        }
        let mut packed = RrsetsBuf::default();
        if let Some(notes) = notes {
            packed.push(NOTES, 0, &notes.records().collect::<Vec<_>>());
        }
        let draft = self.notes.get_or_insert_with(|| Draft::paged(old.apex(), Arc::default(), Some(old)));
        draft.put(key, Role::Plain, Sent { served: packed.rrsets(), ..Sent::default() });
    }

    fn finish(self) -> (Zone, Vec<Step>) {
        let entry = self.matching_version().map(|version| version.entry);
        let notes = self.notes.map_or_else(|| self.old_notes.clone(), |draft| Arc::new(draft.finish()));
        let changes = Changes::Applied(Applied { file: self.file.clone(), notes, entry });
        (Zone { store: Arc::new(self.draft.finish()), changes, ..self.zone.clone() }, self.overridden)
    }
}

/// RFC 1034 §3.6.2; RFC 4035 §2.5 lets a KEY stand beside a CNAME.
pub fn excludes_alias(rtype: Rtype) -> bool {
    !matches!(rtype, Rtype::CNAME | Rtype::KEY | NOTES)
}

/// Returns one name's RRsets, sorted by type, and the types whose changes the zone file overrides.
fn merge<'r>(file: Rrsets<'r>, changes: &'r [(Rtype, Change)]) -> (SmallVec<[Rrset<'r>; 4]>, Vec<Rtype>) {
    let is_edited = |(rtype, change): &&(Rtype, Change)| change.origin.file != fingerprint(file.get(*rtype));
    let mut overridden: Vec<_> = changes.iter().filter(is_edited).map(|(rtype, _)| *rtype).collect();
    loop {
        let standing = || changes.iter().filter(|(rtype, _)| !overridden.contains(rtype));
        let set = || standing().filter(|(_, change)| !change.records.is_empty());
        let of_file = file.filter(|rrset| standing().all(|(rtype, _)| *rtype != rrset.rtype));
        let mut rrsets: SmallVec<[_; 4]> =
            of_file.chain(set().map(|(rtype, change)| change.records.as_rrset(*rtype))).collect();
        let clashes = rrsets.iter().any(|rrset| rrset.rtype == Rtype::CNAME)
            && rrsets.iter().any(|rrset| excludes_alias(rrset.rtype));
        // A request can never make a CNAME clash with other data. So a clash comes from a later edit of the zone file,
        // and the file wins.
        let types = || set().map(|(rtype, _)| *rtype).filter(|_| clashes);
        match types().find(|rtype| *rtype == Rtype::CNAME).or(types().find(|rtype| excludes_alias(*rtype))) {
            Some(loser) => overridden.push(loser),
            None => {
                rrsets.sort_unstable_by_key(|rrset| rrset.rtype);
                return (rrsets, overridden);
            }
        }
    }
}
