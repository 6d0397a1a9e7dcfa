//! Where a site's files are read from: the disk, or an archive.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::{fmt, fs, io};

use super::archive::{Archive, Member};
use super::watch::{self, Stamp};
use super::{Place, Problem, text};
use crate::files::parallel::locked;

#[derive(Clone, Default)]
pub enum Files {
    #[default]
    Disk,
    /// The disk, with a record of all that is read.
    Recorded(Arc<Recording>),
    /// An archive, and nothing else. No path leads out of it.
    Packed(Arc<Mount>),
}

/// The content of each file when it was first read. This ensures that a push packs exactly what it checked, even if
/// somebody edits a file in between.
#[derive(Default)]
pub struct Recording(Mutex<BTreeMap<PathBuf, Arc<Vec<u8>>>>);

impl Recording {
    pub fn take(&self) -> BTreeMap<PathBuf, Arc<Vec<u8>>> {
        std::mem::take(&mut locked(&self.0))
    }

    fn read(&self, path: &Path, limit: u64) -> io::Result<Vec<u8>> {
        let mut files = locked(&self.0);
        if !files.contains_key(path) {
            files.insert(path.into(), text::read_raw(path, limit)?.into());
        }
        Ok(files[path].to_vec())
    }
}

/// An archive, whose members appear as the files of a folder.
#[derive(Default)]
pub struct Mount {
    pub archive: Archive,
    pub folder: PathBuf,
}

impl Mount {
    pub fn name_of(&self, path: &Path) -> Option<String> {
        member_name(path, &self.folder, self.archive.label.folder.as_ref())
    }

    fn member(&self, path: &Path) -> io::Result<&Member> {
        let member = self.name_of(path).and_then(|name| self.archive.members.get(&name));
        member.ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "it is not in the archive"))
    }
}

/// The name that a file has in an archive, or `None` if its path is not UTF-8. `folder` is what the configuration's
/// paths were joined to, and `origin` is that folder's absolute path on the host that pushed.
///
/// A path that leaves the folder gets `@root` for a leading `/`, and `@up` for each `..`. So neither the configuration
/// nor an `$INCLUDE` line has to be rewritten for a node.
pub fn member_name(path: &Path, folder: &Path, origin: &Path) -> Option<String> {
    let path = path.strip_prefix(folder).unwrap_or(path);
    let path = path.strip_prefix(origin).unwrap_or(path);
    let parts = path.components().filter(|part| *part != Component::CurDir).map(|part| match part {
        Component::RootDir => Some("@root"),
        Component::ParentDir => Some("@up"),
        other => other.as_os_str().to_str(),
    });
    Some(parts.collect::<Option<Vec<_>>>()?.join("/"))
}

impl Files {
    /// A file's bytes. `limit` is a whole number of GiB.
    pub fn read(&self, path: &Path, limit: u64) -> io::Result<Cow<'_, [u8]>> {
        match self {
            Self::Disk => text::read_raw(path, limit).map(Cow::Owned),
            Self::Recorded(recording) => recording.read(path, limit).map(Cow::Owned),
            Self::Packed(mount) => {
                let bytes = mount.member(path)?.bytes();
                text::check_size(bytes.len() as u64, limit).map(|()| bytes.into())
            }
        }
    }

    /// As [`text::read_string`]. The error names the file.
    pub fn read_string(&self, path: &Path) -> Result<String, Problem> {
        let bytes = self.read(path, text::MAX_FILE).map_err(|cause| Place::file(path).unreadable(cause))?;
        Ok(text::decode(bytes.into_owned()))
    }

    /// The text of a small file, which on disk may be a pipe.
    pub fn read_small(&self, path: &Path, limit: u64) -> io::Result<Vec<u8>> {
        match self {
            Self::Disk => text::read_any(path, limit),
            _ => text::read_from(&self.read(path, text::MAX_FILE)?[..], limit),
        }
    }

    pub fn exists(&self, path: &Path) -> bool {
        self.mount().map_or_else(|| path.exists(), |mount| mount.member(path).is_ok())
    }

    pub fn is_file(&self, path: &Path) -> bool {
        self.mount().map_or_else(|| path.is_file(), |mount| mount.member(path).is_ok())
    }

    /// `None` for a missing file, and for a file inside an archive, which has no stamp of its own.
    pub fn stamp(&self, path: &Path) -> Option<Stamp> {
        self.mount().is_none().then(|| watch::stamp(path))?
    }

    /// The names in a folder.
    pub fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        let Some(mount) = self.mount() else {
            return fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect();
        };
        let start = mount.name_of(folder).unwrap_or_default() + "/";
        let names = mount.archive.members.keys().filter_map(|name| name.strip_prefix(&start));
        Ok(names.filter(|name| !name.contains('/')).map(OsString::from).collect())
    }

    pub fn mount(&self) -> Option<&Mount> {
        if let Self::Packed(mount) = self { Some(mount) } else { None }
    }

    /// Frees the archive's members. Call this once nothing more is to be read.
    pub fn close(&mut self) {
        if let Some(Mount { archive, folder }) = self.mount() {
            let archive = Archive { label: archive.label.clone(), ..Archive::default() };
            *self = Self::Packed(Mount { archive, folder: folder.clone() }.into());
        }
    }
}

/// Shows no file content, since that can be a secret.
impl fmt::Debug for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.mount().is_some() { "Files::Packed" } else { "Files::Disk" })
    }
}
