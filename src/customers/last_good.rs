//! The last good version of a customer list, which lets the server start while the list's file is broken.
//!
//! Version 1 of the format is one line, `nibbled-list-copy 1 DIGEST`, followed by the bytes of the list's file. The
//! digest is SipHash-1-3 of those bytes under a key of zeros, as 16 hex digits. It detects a file that a power cut left
//! half written, so a server with thousands of lists need not sync each file to disk.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use siphasher::sip::SipHasher13;

use super::list::List;
use crate::config::STATE;
use crate::dns::Time;
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem, text};

/// The size limit for a list's file.
pub const MAX_FILE: u64 = 1 << 30;

fn folder(site: &Path) -> PathBuf {
    site.join(STATE).join("lists")
}

pub fn digest(bytes: &[u8]) -> u64 {
    SipHasher13::new().hash(bytes)
}

fn first_line(digest: u64) -> String {
    format!("nibbled-list-copy 1 {digest:016x}\n")
}

/// Where the last good version of `list` is saved. `site` is the folder of the configuration.
pub fn path(site: &Path, list: &Path) -> PathBuf {
    // The result must not depend on the working directory from which the configuration was named.
    let [top, whole] = [&site.join("."), list].map(|path| std::path::absolute(path).unwrap_or(path.into()));
    let as_configured = whole.strip_prefix(top).unwrap_or(&whole);
    let name = list.file_name().unwrap_or_default().to_string_lossy();
    let name: String =
        name.chars().filter(|c| c.is_ascii_alphanumeric() || "._-".contains(*c)).take(100).collect();
    folder(site).join(format!("{:016x}-{name}", digest(as_configured.as_os_str().as_bytes())))
}

/// The list's bytes, and when they were saved. `None` if no version has been saved.
pub fn load(path: &Path) -> Result<Option<(Vec<u8>, Time)>, Problem> {
    let read = text::read_raw(path, 2 * MAX_FILE).and_then(|bytes| Ok((bytes, path.metadata()?.modified()?)));
    let (mut bytes, saved) = match read {
        Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        read => read.map_err(|cause| Place::file(path).unreadable(cause))?,
    };
    let head: Vec<_> = bytes.drain(..bytes.len().min(first_line(0).len())).collect();
    if head != first_line(digest(&bytes)).as_bytes() {
        return Err(Place::file(path)
            .error("this last good version of a list is damaged, or was written by a later release"));
    }
    Ok(Some((bytes, saved.into())))
}

/// Saves the list's file as its last good version, unless the file has changed since it was read.
pub fn save(site: &Path, list: &List) -> Result<(), Problem> {
    let (path, head) = (path(site, &list.file), first_line(list.digest));
    let Some(bytes) = text::read_raw(&list.file, MAX_FILE).ok().filter(|bytes| digest(bytes) == list.digest)
    else {
        return Ok(());
    };
    if fs::read(&path).is_ok_and(|old| old.strip_prefix(head.as_bytes()) == Some(&bytes)) {
        return Ok(());
    }
    // A list can hold customers' personal data.
    atomic::replace_unsynced(&path, Access::Private, |out| {
        out.write_all(head.as_bytes()).and_then(|()| out.write_all(&bytes))
    })
}

/// Removes what a server left half written when it was killed.
pub fn tidy(site: &Path) {
    atomic::remove_staged(&folder(site));
}
