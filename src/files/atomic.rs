//! Files that appear whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use tempfile::NamedTempFile;

use super::{Place, Problem};

#[derive(Clone, Copy)]
pub enum Access {
    Public = 0o644,
    Private = 0o600,
}

/// Writes a new file, and fails if the path is taken.
pub fn create(path: &Path, access: Access, text: &str) -> Result<(), Problem> {
    let written = stage(path, access, |out| out.write_all(text.as_bytes()));
    finish(path, written.and_then(|staged| Ok(staged.persist_noclobber(path)?)))
}

/// Writes a file over whatever is there, keeping that file's owner and mode.
pub fn replace(
    path: &Path,
    access: Access,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Problem> {
    finish(path, stage(path, access, write).and_then(|staged| Ok(staged.persist(path)?)))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn stage(
    path: &Path,
    access: Access,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<NamedTempFile> {
    let folder = folder_of(path);
    fs::create_dir_all(folder)?;
    let staged = tempfile::Builder::new().prefix(".nibbled-").suffix(".tmp").tempfile_in(folder)?;
    let replaced = fs::metadata(path).ok();
    let mode = replaced.as_ref().map_or(access as u32, |old| old.mode() & 0o777);
    staged.as_file().set_permissions(Permissions::from_mode(mode))?;
    // What root writes into a service's folder must stay readable by that service.
    if nix::unistd::geteuid().is_root() {
        let model = replaced.map_or_else(|| fs::metadata(folder), Ok)?;
        fchown(staged.as_file(), Some(model.uid()), Some(model.gid()))?;
    }
    let mut out = BufWriter::new(staged.as_file());
    write(&mut out)?;
    out.into_inner()?.sync_all()?;
    Ok(staged)
}

fn finish(path: &Path, renamed: io::Result<File>) -> Result<(), Problem> {
    renamed
        .and_then(|_| File::open(folder_of(path))?.sync_all())
        .map_err(|cause| Place::file(path).error(format_args!("cannot write: {cause}")))
}
