//! Reads an archive into memory, and trusts nothing in it. No member is ever written to disk.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::Path;

use serde::Deserialize;
use tar::EntryType;

use super::contents::{
    Archive, BLOCK, FORMAT, Label, MANIFEST, MAX_MEMBERS, MAX_SIZE, Manifest, Member, Members,
};
use super::error::ArchiveError;

/// Records whether a reader has reached the end of its input, to tell a truncated file from a damaged one.
struct EofTracker<R> {
    inner: R,
    is_at_eof: bool,
}

impl<R: Read> Read for EofTracker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.inner.read(buffer)?;
        self.is_at_eof |= len == 0 && !buffer.is_empty();
        Ok(len)
    }
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self, ArchiveError> {
        // Opening a pipe would wait for a writer.
        if !fs::metadata(path)?.is_file() {
            return Err(io::Error::other("not a regular file").into());
        }
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        Self::read(BufReader::new(file), size)
    }

    /// The label of an archive that [`Self::write`] made. The other members are not read.
    pub fn label_at(path: &Path) -> Result<Label, ArchiveError> {
        let mut tar = tar::Archive::new(BufReader::new(File::open(path)?));
        let mut text = Vec::new();
        tar.entries()
            .map_err(not_tar)?
            .next()
            .ok_or(ArchiveError::NoManifest)?
            .map_err(not_tar)?
            .read_to_end(&mut text)?;
        Ok(manifest(&text)?.label)
    }

    /// `size` is how many octets `source` has.
    pub fn read(source: impl Read, size: u64) -> Result<Self, ArchiveError> {
        if size > MAX_SIZE {
            return Err(ArchiveError::TooLarge);
        }
        let mut tar = tar::Archive::new(EofTracker { inner: source.take(size), is_at_eof: false });
        let (members, mut rest) = (members(&mut tar, size), tar.into_inner());
        if rest.is_at_eof {
            return Err(ArchiveError::CutShort);
        }
        let mut members = members?;
        read_end(&mut rest)?;
        let manifest = manifest(members.remove(MANIFEST).ok_or(ArchiveError::NoManifest)?.bytes())?;
        let damaged = |name: &String, how| Err(ArchiveError::Damaged(format!("{name:?} {how}")));
        if let Some(name) = manifest.files.keys().find(|name| !members.contains_key(*name)) {
            return damaged(name, "is missing");
        }
        match members.iter().find(|(name, member)| manifest.files.get(*name) != Some(&member.digest)) {
            Some((name, _)) => damaged(name, "does not match the manifest"),
            None => Ok(Self { label: manifest.label, members }),
        }
    }
}

/// Replaces the `tar` crate's own messages, because they quote the header's raw octets.
fn not_tar(cause: io::Error) -> ArchiveError {
    match cause.raw_os_error() {
        Some(_) => ArchiveError::Unreadable(cause),
        None => ArchiveError::Damaged("a header is not that of a plain, uncompressed tar file".into()),
    }
}

fn members(tar: &mut tar::Archive<impl Read>, size: u64) -> Result<Members, ArchiveError> {
    let mut members = Members::new();
    for (count, entry) in tar.entries().map_err(not_tar)?.enumerate() {
        let mut entry = entry.map_err(not_tar)?;
        if count > MAX_MEMBERS || entry.size() > MAX_SIZE {
            return Err(ArchiveError::TooLarge);
        }
        let written = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        if written.starts_with('/') || written.split('/').any(|part| part == "..") {
            return Err(ArchiveError::Outside(written));
        }
        match entry.header().entry_type() {
            EntryType::Regular => {}
            // Other tools add these when they pack the same files again.
            EntryType::Directory | EntryType::XGlobalHeader => continue,
            _ => return Err(ArchiveError::NotRegular(written)),
        }
        let name = written.trim_start_matches("./");
        if name != MANIFEST && !Archive::takes_name(name) {
            return Err(ArchiveError::Damaged(format!("{written:?} is not the name of a file")));
        }
        // Do not trust the size in the header: check it against the file's size before allocating.
        if entry.raw_file_position() + entry.size() > size {
            return Err(ArchiveError::CutShort);
        }
        let mut bytes = Vec::with_capacity(entry.size() as usize);
        entry.read_to_end(&mut bytes)?;
        if members.insert(name.into(), Member::new(bytes)).is_some() {
            return Err(ArchiveError::Damaged(format!("{name:?} is in it twice")));
        }
    }
    Ok(members)
}

/// A tar file ends with two blocks of zeros, of which the first has been read. Only padding may follow.
fn read_end(rest: &mut impl Read) -> Result<(), ArchiveError> {
    let (mut buffer, mut zeros) = (vec![0; 1 << 16], 0);
    loop {
        match rest.read(&mut buffer)? {
            0 if zeros < BLOCK => return Err(ArchiveError::CutShort),
            0 => return Ok(()),
            len if buffer[..len].iter().all(|octet| *octet == 0) => zeros += len as u64,
            _ => return Err(ArchiveError::Damaged("there is data after its end".into())),
        }
    }
}

fn manifest(text: &[u8]) -> Result<Manifest, ArchiveError> {
    #[derive(Deserialize)]
    struct Version {
        format: u32,
    }

    let damaged = |cause: serde_json::Error| ArchiveError::Damaged(format!("{MANIFEST}: {cause}"));
    match serde_json::from_slice(text).map_err(damaged)? {
        Version { format: FORMAT } => serde_json::from_slice(text).map_err(damaged),
        Version { format } => Err(ArchiveError::Format(format)),
    }
}
