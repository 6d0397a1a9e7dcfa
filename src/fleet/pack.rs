//! Packs the operator's files into the record of a push, and builds each node's archive from that record.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::config::Config;
use crate::files::archive::{
    self, Archive, Label, MAX_MEMBERS, MAX_SIZE, Member, Members, Sender, fingerprint,
};
use crate::files::atomic::folder_of;
use crate::files::source::{Files, Recording, member_name};
use crate::files::{Place, Problem, Problems, secret};
use crate::keys::export::packed;
use crate::site::{Loader, Site};

/// Records the files that are read while a site loads, so that they can be packed.
pub struct Packer {
    path: PathBuf,
    /// The canonical path of the configuration's folder, so that member names do not depend on how the path was
    /// typed.
    origin: PathBuf,
    recording: Arc<Recording>,
}

impl Packer {
    /// `path` is that of the configuration file.
    pub fn new(path: &Path) -> Self {
        let origin = folder_of(path).canonicalize().unwrap_or_else(|_| folder_of(path).into());
        let real = path.file_name().filter(|_| path.is_absolute()).map(|name| origin.join(name));
        Self { path: real.unwrap_or_else(|| path.into()), origin, recording: Arc::default() }
    }

    /// Every file that is read through this configuration will be packed, except the keys and the transferred zones.
    pub fn config(&self, problems: &mut Problems) -> Option<Config> {
        Config::load_from(Files::Recorded(self.recording.clone()), &self.path, problems)
    }

    pub fn load(&self, loader: &mut Loader) -> Option<Site> {
        self.config(&mut loader.faults.general).and_then(|config| loader.load(config))
    }

    /// The record of the site that was loaded from [`Self::config`]. It has no keys, and no time yet.
    pub fn record(self, site: &Site) -> Result<Archive, Problem> {
        let (folder, origin) = (&site.config.folder, &self.origin);
        let name_of = |path: &Path| {
            let name = member_name(path, folder, origin).filter(|name| Archive::takes_name(name));
            name.ok_or_else(|| {
                Place::file(path).error("a site.tar cannot hold a file of this name; rename it")
            })
        };
        let mut members = Members::new();
        for (path, bytes) in self.recording.take() {
            if bytes.starts_with(b"Private-key-format:") {
                return Err(Place::file(path).error(
                    "this is a private key file, which can be sent to the nodes only as part of a key export",
                ));
            }
            let name = if path == self.path { archive::CONFIG.into() } else { name_of(&path)? };
            add(&mut members, name, Member::new(bytes))?;
        }
        let mut rows = BTreeMap::new();
        for slot in &site.customers.slots {
            *rows.entry(name_of(&slot.list.file)?).or_default() += slot.rows_served();
        }
        let mut reserved = BTreeMap::new();
        if let Some(leader) = site.config.leader() {
            for secret in site.config.client_secrets() {
                reserved.insert(name_of(secret)?, leader.to_owned());
            }
        }
        let (edition, folder) = (fingerprint(&members, "")[..16].into(), origin.to_string_lossy().into());
        Ok(Archive { label: Label { edition, folder, rows, reserved, ..Label::default() }, members })
    }
}

fn add(members: &mut Members, name: String, member: Member) -> Result<(), Problem> {
    if members.get(&name).is_some_and(|other| *other != member) {
        return Err(Place::file(name).error("two files would have this name in site.tar; rename one"));
    }
    members.insert(name, member);
    Ok(())
}

/// Creates the TSIG secret with which the nodes exchange live changes, if it is needed and missing. Returns whether
/// it was created.
pub fn make_nodes_secret(config: &Config) -> Result<bool, Problem> {
    let missing = config.nodes_secret().filter(|path| !path.exists());
    missing.map_or(Ok(false), |path| secret::create_tsig(&path).map(|_| true))
}

/// The files of the site's key export that the nodes need.
pub fn keys(config: &Config) -> Result<Members, Problem> {
    let export = config.server.export_to.as_deref();
    export.map_or_else(|| Ok(Members::new()), |export| packed::members(export, &config.signed_zones()))
}

pub fn for_node(record: &Archive, keys: &Members, node: &str, sender: Sender) -> Result<Archive, Problem> {
    let (rows, reserved) = Default::default();
    let label = Label { node: Some(node.into()), sender, rows, reserved, ..record.label.clone() };
    let mut archive = Archive { label, members: record.members.clone() };
    archive.members.retain(|name, _| record.label.reserved.get(name).is_none_or(|only| only == node));
    keys.iter().try_for_each(|(name, member)| add(&mut archive.members, name.clone(), member.clone()))?;
    if archive.size() > MAX_SIZE || archive.members.len() >= MAX_MEMBERS {
        let limits = format!("{} GiB and {MAX_MEMBERS} files", MAX_SIZE >> 30);
        return Err(Problem::new(format_args!(
            "the site is too large for a site.tar, whose limits are {limits}"
        )));
    }
    Ok(archive)
}
