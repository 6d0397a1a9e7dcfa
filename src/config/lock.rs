//! A lock on the configuration, for the commands that append to it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem};

/// The configuration file and its contents. No other command can change the file until this is dropped.
pub struct LockedConfig {
    /// The path with symbolic links resolved, so that replacing the file does not replace a link.
    real_path: PathBuf,
    pub bytes: Vec<u8>,
    _file: File,
}

impl LockedConfig {
    /// Waits for the lock, and reads the file.
    pub fn open(path: &Path) -> Result<Self, Problem> {
        Self::lock(path).map_err(|cause| Place::file(path).unreadable(cause))
    }

    pub fn replace(&self, bytes: &[u8]) -> Result<(), Problem> {
        atomic::replace(&self.real_path, Access::Public, |out| out.write_all(bytes)).map(drop)
    }

    fn lock(path: &Path) -> io::Result<Self> {
        let real_path = path.canonicalize()?;
        if !real_path.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        loop {
            let (mut file, mut bytes) = (File::open(&real_path)?, Vec::new());
            file.lock()?;
            // The command that held the lock may have replaced the file. If so, lock the new file.
            if file.metadata()?.ino() == fs::metadata(&real_path)?.ino() {
                file.read_to_end(&mut bytes)?;
                return Ok(Self { real_path, bytes, _file: file });
            }
        }
    }
}
