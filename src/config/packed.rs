//! The configuration inside an archive, with its paths adjusted for the host that reads it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::changes::default_store;
use super::node::Destination;
use super::zone::ZoneSource;
use super::{Config, STATE};
use crate::files::archive::{self, Archive};
use crate::files::source::{Files, Mount};
use crate::files::{Place, Problems};

impl Config {
    /// The configuration of the node that `archive` is for. `path` is the node's `site.tar`.
    ///
    /// Whatever the configuration says, the node reads only from the archive, and writes only under `state/`.
    pub fn for_node(archive: &Archive, path: &Path, problems: &mut Problems) -> Option<Self> {
        let mut config = Self::unpack(archive, path, path.parent().unwrap_or(Path::new("")), problems)?;
        let node = config.nodes.iter().find(|node| Some(&node.name) == archive.label.node.as_ref());
        let Some(node) = node else {
            let cause = "its manifest names none of the [[node]] tables in its configuration, so a node cannot serve it";
            problems.extend((problems.errors() == 0).then(|| Place::file(path).error(cause)));
            return None;
        };
        let (server, state) = (&mut config.server, config.home.join(STATE));
        server.listen = node.listen.clone().or(server.listen.take());
        server.metrics = node.metrics.or(server.metrics);
        server.keys = path.join(archive::KEYS);
        server.pid_file = server.pid_file.as_ref().map(|_| state.join("nibbled.pid"));
        let (files, home) = (config.files.clone(), config.home.clone());
        let confine = |file: &mut PathBuf, fallback| {
            let is_in_state = |name: &String| {
                name.starts_with(&format!("{STATE}/")) && !name.contains("@up") && !name.ends_with(".tar")
            };
            let name = files.mount().and_then(|mount| mount.name_of(file));
            *file = name.filter(is_in_state).map_or(fallback, |name| home.join(name));
        };
        for zone in &mut config.zones {
            let fallback = state.join("zones").join(format!("{}.zone", zone.apex.view().file_name()));
            if let ZoneSource::Primaries(upstream) = &mut Arc::make_mut(zone).source {
                confine(&mut upstream.copy, fallback);
            }
        }
        config.changes.iter_mut().for_each(|changes| confine(&mut changes.store, default_store(&home)));
        if !config.takes_changes() {
            config.forget_clients();
        }
        Some(config)
    }

    /// The configuration as it was pushed, for use on the key host. `record` is the archive at `path`, and `home` is
    /// the site's folder. The keys, the key export and the transferred zones are read from disk, not from the archive.
    pub fn as_pushed(record: &Archive, path: &Path, home: &Path, problems: &mut Problems) -> Option<Self> {
        let mut config = Self::unpack(record, path, home, problems)?;
        let relocate = |file: &mut PathBuf| *file = on_disk(file, path, home);
        relocate(&mut config.server.keys);
        config.server.export_to.iter_mut().for_each(relocate);
        config.changes.iter_mut().for_each(|changes| relocate(&mut changes.store));
        for zone in &mut config.zones {
            if let ZoneSource::Primaries(upstream) = &mut Arc::make_mut(zone).source {
                relocate(&mut upstream.copy);
            }
        }
        for node in &mut config.nodes {
            if let Destination::Local(folder) = &mut node.push_to {
                relocate(folder);
            }
        }
        Some(config)
    }

    fn unpack(archive: &Archive, path: &Path, home: &Path, problems: &mut Problems) -> Option<Self> {
        let files = Files::Packed(Mount { archive: archive.clone(), folder: path.into() }.into());
        Some(Self { home: home.into(), ..Self::load_from(files, &path.join(archive::CONFIG), problems)? })
    }

    /// The path on disk of a file that this configuration names. For a packed file, this is its
    /// path before it was packed.
    pub fn on_disk(&self, file: &Path) -> PathBuf {
        on_disk(file, &self.folder, &self.home)
    }

    /// Where the key folder is read from. Only a node's archive has keys.
    pub fn key_files(&self) -> Files {
        let has_keys = self.files.mount().is_some_and(|mount| mount.archive.label.node.is_some());
        if has_keys { self.files.clone() } else { Files::Disk }
    }
}

fn on_disk(file: &Path, folder: &Path, home: &Path) -> PathBuf {
    file.strip_prefix(folder).map_or_else(|_| file.into(), |inside| home.join(inside))
}
