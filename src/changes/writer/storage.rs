//! A server's handle on its change store, which may be writable, read-only or lost.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::changes::database::{Database, Error, Manifest, Result, beside};
use crate::dns::Time;
use crate::files::atomic::{folder_of, make_folder};
use crate::files::{Place, secret};

pub enum Access {
    Writable(Database),
    /// The change store cannot be opened for writing, for this reason.
    ReadOnly(Database, Error),
    Lost(Error),
}

pub struct Storage {
    pub path: PathBuf,
    pub manifest: Manifest,
    pub access: Access,
    /// Why the last write failed.
    pub failure: Option<Error>,
    /// The random `Position::run` of the entries that this server writes.
    pub run: u64,
    /// Keeps a second server from writing. It is dropped after the database has closed.
    lock: Option<File>,
}

impl Storage {
    /// Opens the change store, and creates it if this is its first use.
    pub fn open(path: &Path) -> Self {
        let (manifest, access) = (Manifest::of(path), Access::Lost(Error::Missing));
        let mut storage = Self { path: path.into(), manifest, access, failure: None, run: 0, lock: None };
        storage.access = match storage.open_to_write() {
            Ok(database) => Access::Writable(database),
            Err(cause) if cause.is_loss() => Access::Lost(cause),
            Err(cause) => {
                let read = match storage.manifest.is_first_use() {
                    true => Database::in_memory(),
                    false => Database::read(path).or_else(|cause| {
                        if cause.is_loss() { Err(cause) } else { Database::read_alone(path) }
                    }),
                };
                read.map_or_else(Access::Lost, |database| Access::ReadOnly(database, cause))
            }
        };
        storage
    }

    fn open_to_write(&mut self) -> Result<Database> {
        self.lock()?;
        self.run =
            secret::random().map(u64::from_be_bytes).map_err(|problem| Error::Failed(problem.cause))?;
        if self.manifest.is_first_use() {
            self.scratch()?.move_to(&self.path, &aside("lost"))?;
        }
        // A transfer that was killed may have left a scratch file.
        let _ = fs::remove_file(self.scratch_path());
        let database = Database::open(&self.path)?;
        let changed = database.versions()?.into_iter().filter(|(_, version)| version.sum != 0);
        self.manifest.add(changed.map(|(apex, _)| apex)).map(|()| database)
    }

    fn lock(&mut self) -> Result<()> {
        make_folder(folder_of(&self.path), 0o755)?;
        let file = File::options().append(true).create(true).mode(0o600).open(beside(&self.path, ".lock"))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(Error::Failed("another server has it open".into())),
            // A file system may have no locks.
            Ok(()) | Err(TryLockError::Error(_)) => self.lock = Some(file),
        }
        Ok(())
    }

    pub fn scratch_path(&self) -> PathBuf {
        beside(&self.path, ".incoming")
    }

    /// An empty change store beside this one, to be filled from another node.
    pub fn scratch(&self) -> Result<Database> {
        if let Access::ReadOnly(_, cause) | Access::Lost(cause @ Error::Failed(_)) = &self.access {
            return Err(cause.clone());
        }
        self.lock
            .as_ref()
            .ok_or_else(|| Error::Failed("the change store's folder cannot be written".into()))?;
        Database::scratch(&self.scratch_path())
    }

    pub fn database(&self) -> Result<&Database> {
        match &self.access {
            Access::Writable(database) | Access::ReadOnly(database, _) => Ok(database),
            Access::Lost(cause) => Err(cause.clone()),
        }
    }

    /// Closes the change store, and puts a scratch store in its place. A damaged file is kept under another name.
    pub fn replace(&mut self, scratch: Database) -> Result<()> {
        self.access = Access::Lost(self.database().err().unwrap_or(Error::Missing));
        scratch.move_to(&self.path, &aside("damaged"))
    }

    /// Saves what the open change store holds, after its file was removed or replaced. The store must then be opened
    /// again.
    pub fn rescue(&mut self) -> Result<()> {
        let (copy, store) = (beside(&self.path, &aside("rescued")), Place::file(&self.path));
        make_folder(folder_of(&copy), 0o755)?;
        self.database()?.rescue(&copy).inspect_err(|_| drop(fs::remove_file(&copy)))?;
        self.access = Access::Lost(Error::Missing);
        if self.path.exists() {
            let copy = Place::file(copy);
            tracing::error!(
                "{store}: a file of the change store was replaced while it was open; \
                 the previous contents are saved in {copy}"
            );
        } else {
            fs::rename(&copy, &self.path)?;
            File::open(folder_of(&self.path))?.sync_all()?;
            tracing::error!(
                "{store}: the change store was removed while it was open, and has been written again"
            );
        }
        Ok(())
    }
}

fn aside(why: &str) -> String {
    format!(".{why}-{}", Time::now().compact())
}
