//! Files that appear whole or not at all.

use std::fs::{self, DirBuilder, File, Metadata, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{Place, Problem};

/// The prefix and the suffix in the name of a temporary file that is still being written.
const STAGED: (&str, &str) = (".nibbled-", ".tmp");

#[derive(Clone, Copy)]
pub enum Access {
    Public = 0o644,
    /// The owner and the group.
    Shared = 0o640,
    Private = 0o600,
}

impl Access {
    /// The mode for a secret that another user may have to read. In a set-group-ID folder, that user is taken to be in
    /// the folder's group, so the group may read the file.
    pub fn secret_in(folder: &Path) -> Self {
        let is_shared = fs::metadata(folder).is_ok_and(|folder| folder.mode() & libc::S_ISGID != 0);
        if is_shared { Self::Shared } else { Self::Private }
    }
}

/// Writes a new file, and fails if the path is taken.
pub fn create(path: &Path, access: Access, text: &str) -> Result<(), Problem> {
    let written = stage(path, access, |out| out.write_all(text.as_bytes()));
    finish(path, written.and_then(|staged| Ok(staged.persist_noclobber(path)?))).map(drop)
}

/// Writes a file, replacing any old one and keeping its owner and mode. Returns the new file's metadata.
pub fn replace(
    path: &Path,
    access: Access,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Metadata, Problem> {
    Prepared::new(path, access, write).commit()
}

/// A file that has been written under a temporary name. It is removed unless it is committed.
pub struct Prepared {
    path: PathBuf,
    staged: io::Result<NamedTempFile>,
}

impl Prepared {
    pub fn new(path: &Path, access: Access, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Self {
        Self { path: path.into(), staged: stage(path, access, write) }
    }

    /// Renames the file into place, which is the second half of [`replace`].
    pub fn commit(self) -> Result<Metadata, Problem> {
        finish(&self.path, self.staged.and_then(|staged| Ok(staged.persist(&self.path)?)))
    }
}

/// As [`replace`], without waiting for the disk. After a power cut, the file can be torn.
pub fn replace_unsynced(
    path: &Path,
    access: Access,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Problem> {
    let renamed = stage_unsynced(path, access, write).and_then(|staged| Ok(staged.persist(path)?));
    renamed.map(drop).map_err(|cause| Place::file(path).error(format_args!("cannot write: {cause}")))
}

/// Creates a private folder atomically. It appears with everything that `fill` writes into it, or not at all if `fill`
/// returns false. It gets the same owner as `model`. No other process may be creating the same folder.
pub fn create_folder(path: &Path, model: &Path, fill: impl FnOnce(&Path) -> bool) -> Result<(), Problem> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let staged = folder_of(path).join(format!("{}{name}{}", STAGED.0, STAGED.1));
    let build = || -> io::Result<()> {
        make_folder(&staged, 0o700)?;
        inherit_owner(&File::open(&staged)?, &fs::metadata(model)?);
        if fill(&staged) {
            fs::rename(&staged, path)?;
            File::open(folder_of(path))?.sync_all()?;
        }
        Ok(())
    };
    // A command that was killed may have left the temporary folder behind.
    let _ = fs::remove_dir_all(&staged);
    let built = build();
    let _ = fs::remove_dir_all(&staged);
    built.map_err(|cause| Place::file(path).error(format_args!("cannot write: {cause}")))
}

/// Removes the temporary files that a killed command left. A file that is still being written is locked, and is kept.
pub fn remove_staged(folder: &Path) {
    for entry in fs::read_dir(folder.join(".")).into_iter().flatten().flatten() {
        let is_staged = entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with(STAGED.0) && name.ends_with(STAGED.1));
        let is_left = || {
            entry.file_type().is_ok_and(|kind| kind.is_file())
                && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok())
        };
        if is_staged && is_left() {
            // A file that cannot be removed does no harm.
            let _ = fs::remove_file(entry.path());
        }
    }
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a folder and any that are missing above it.
pub fn make_folder(path: &Path, mode: u32) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    if folder_of(path) != path {
        make_folder(folder_of(path), 0o755)?;
    }
    match DirBuilder::new().mode(mode).create(path) {
        Err(_) if path.is_dir() => return Ok(()),
        made => made?,
    }
    inherit_owner(&File::open(path)?, &fs::metadata(folder_of(path))?);
    Ok(())
}

/// What root writes into a service's folder must stay readable by that service.
fn inherit_owner(file: &File, model: &Metadata) {
    // Only root may change a file's owner, and only root needs to.
    if nix::unistd::geteuid().is_root() {
        let _ = fchown(file, Some(model.uid()), Some(model.gid()));
    }
}

fn stage(
    path: &Path,
    access: Access,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<NamedTempFile> {
    let staged = stage_unsynced(path, access, write)?;
    staged.as_file().sync_all().map(|()| staged)
}

fn stage_unsynced(
    path: &Path,
    access: Access,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<NamedTempFile> {
    let folder = folder_of(path);
    make_folder(folder, 0o755)?;
    let staged = tempfile::Builder::new().prefix(STAGED.0).suffix(STAGED.1).tempfile_in(folder)?;
    // A file system may have no locks, and then `remove_staged` removes nothing.
    let _ = staged.as_file().lock();
    let replaced = fs::metadata(path).ok();
    let mode = replaced.as_ref().map_or(access as u32, |old| old.mode() & 0o777);
    staged.as_file().set_permissions(Permissions::from_mode(mode))?;
    inherit_owner(staged.as_file(), &replaced.map_or_else(|| fs::metadata(folder), Ok)?);
    let mut out = BufWriter::new(staged.as_file());
    write(&mut out)?;
    out.into_inner()?;
    Ok(staged)
}

fn finish(path: &Path, renamed: io::Result<File>) -> Result<Metadata, Problem> {
    renamed
        .and_then(|file| file.metadata())
        .and_then(|written| File::open(folder_of(path))?.sync_all().map(|()| written))
        .map_err(|cause| Place::file(path).error(format_args!("cannot write: {cause}")))
}
