//! An export as the members of a node's archive.

use std::path::Path;

use crate::dns::{Name, Time};
use crate::files::archive::{KEYS, Member, Members};
use crate::files::source::Files;
use crate::files::{Place, Problem, text};
use crate::keys::export::manifest::Manifest;
use crate::keys::folder::KeyFolder;
use crate::keys::names;

/// The archive members for these zones: the export's marker file, each exported zone's manifest, and the ZSK secrets
/// that the manifests name. Nothing else in the folder is sent, whoever put it there.
pub fn members(export: &Path, zones: &[Name]) -> Result<Members, Problem> {
    let mut members = Members::new();
    if zones.is_empty() || !export.is_dir() {
        return Ok(members);
    }
    let folder = KeyFolder::lock(export)?;
    let mut add = |name: String| {
        let path = export.join(&name);
        let bytes =
            text::read_raw(&path, text::MAX_FILE).map_err(|cause| Place::file(path).unreadable(cause))?;
        members.insert(format!("{KEYS}/{name}"), Member::new(bytes));
        Ok::<_, Problem>(())
    };
    for zone in zones.iter().map(Name::view) {
        // A node keeps the keys that it has for a zone whose export is missing or damaged.
        let Ok(manifest) = Manifest::read(&Files::Disk, zone, folder.path()) else { continue };
        for (key, _) in manifest.keys.iter().filter(|(key, signs)| *signs && !key.is_entry_point()) {
            let name = names::private(zone, key.algorithm, key.tag);
            if export.join(&name).exists() {
                add(name)?;
            }
        }
        add(names::manifest(zone))?;
    }
    if !members.is_empty() {
        members.insert(format!("{KEYS}/{}", names::EXPORT_MARK), Member::new(MARK.to_vec()));
    }
    Ok(members)
}

/// When the first of these zones' exports ends.
pub fn first_end(export: &Path, zones: &[Name]) -> Option<Time> {
    zones.iter().filter_map(|zone| Some(Manifest::read(&Files::Disk, zone.view(), export).ok()?.until)).min()
}

const MARK: &[u8] = b"These keys are an export, for one node to serve from. They include no KSK's secret.\n";

/// Copies the key files of these zones from `earlier` into `members`.
pub fn keep_keys(members: &mut Members, earlier: &Members, zones: &[Name]) {
    let is_theirs = |name: &str| {
        let file = name.strip_prefix(KEYS).and_then(|rest| rest.strip_prefix('/'));
        let zone =
            file.and_then(|file| names::parse_manifest(file).or_else(|| Some(names::parse_pair(file)?.0)));
        zone.is_some_and(|zone| zones.contains(&zone))
    };
    let kept = earlier.iter().filter(|(name, _)| is_theirs(name));
    members.extend(kept.map(|(name, member)| (name.clone(), member.clone())));
}
