//! Makes, opens and replaces the change store's file.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags, Transaction, TransactionBehavior};

use super::error::{Error, Result};
use crate::files::atomic::folder_of;

/// "nibl", in SQLite's `application_id`.
const APPLICATION: i64 = 0x6e69_626c;
/// The two formats of the change store, kept in SQLite's `user_version`. The only difference is that the second can
/// hold notes, which a release that knows only the first would serve as records. A store moves to the second format
/// when it gets its first note, so a fleet can be upgraded node by node.
const FIRST_FORMAT: i64 = 1;
pub const WITH_NOTES: i64 = 2;

/// Names are in wire format. A `key` is an owner name relative to its zone, encoded so that it sorts in canonical
/// order. The other blobs are the types of `entry.rs`. `runs` has the last entry of each run (see `Position::run`)
/// whose effect the change store includes, and is never pruned. The run of the log's last entry may be missing from
/// `runs`, which saves writing a page in each commit.
const SCHEMA: &str = "
    CREATE TABLE zones (apex BLOB PRIMARY KEY, version BLOB NOT NULL) WITHOUT ROWID;
    CREATE TABLE changes (
        apex BLOB, key BLOB, type INTEGER, change BLOB NOT NULL, PRIMARY KEY (apex, key, type)
    ) WITHOUT ROWID;
    CREATE TABLE clients (name TEXT PRIMARY KEY, records INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE runs (run INTEGER PRIMARY KEY, number INTEGER NOT NULL);
    CREATE TABLE log (
        number INTEGER PRIMARY KEY, run INTEGER NOT NULL, time INTEGER NOT NULL,
        octets_so_far INTEGER NOT NULL, entry BLOB NOT NULL
    );";
const TABLES: [&str; 5] = ["zones", "changes", "clients", "runs", "log"];
const WAL: &str = "-wal";
const SHARED_MEMORY: &str = "-shm";
const BUSY_TIMEOUT: Duration = Duration::from_secs(1);

/// The path of a file that belongs with the change store at `path`.
pub fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

fn uri(path: &Path, query: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-');
    format!("file:{}{query}", percent_encode(path.as_os_str().as_bytes(), ESCAPED))
}

fn remove_if_there(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
        .or_else(|cause| if cause.kind() == ErrorKind::NotFound { Ok(()) } else { Err(cause) })
}

fn inode(path: &Path) -> Option<u64> {
    fs::metadata(path).ok().map(|file| file.ino())
}

pub struct Database {
    pub(super) sql: Connection,
    path: PathBuf,
    /// The inode numbers of the file and its write-ahead log. `None` unless the change store is open for writing.
    inodes: Option<[Option<u64>; 2]>,
}

impl Database {
    fn connect(path: &Path, query: &str, flags: OpenFlags) -> Result<Self> {
        let flags = flags | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let sql = Connection::open_with_flags(uri(path, query), flags)?;
        sql.busy_timeout(BUSY_TIMEOUT)?;
        // A container may have no folder for temporary files.
        sql.pragma_update(None, "temp_store", "MEMORY")?;
        sql.set_prepared_statement_cache_capacity(32);
        Ok(Self { sql, path: path.into(), inodes: None })
    }

    /// SQLite would treat an empty file as an empty database, and discard the write-ahead log beside it.
    fn refuse_empty(path: &Path) -> Result<()> {
        match fs::metadata(path) {
            Ok(file) if file.len() == 0 => Err(Error::Damaged("the file is empty".into())),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(Error::Missing),
            other => Ok(other.map(drop)?),
        }
    }

    fn check_format(&self) -> Result<()> {
        let application: i64 = self.sql.pragma_query_value(None, "application_id", |row| row.get(0))?;
        match (application, self.format()?) {
            (APPLICATION, FIRST_FORMAT | WITH_NOTES) => Ok(()),
            (APPLICATION, format) if format > WITH_NOTES => Err(Error::TooNew(format)),
            _ => Err(Error::Damaged("it is another program's database".into())),
        }
    }

    pub fn format(&self) -> Result<i64> {
        Ok(self.sql.prepare_cached("PRAGMA user_version")?.query_row([], |row| row.get(0))?)
    }

    /// Moves the change store to the format that can hold notes. The caller must hold a transaction.
    pub(super) fn upgrade_for_notes(&self) -> Result<()> {
        if self.format()? < WITH_NOTES {
            self.sql.pragma_update(None, "user_version", WITH_NOTES)?;
        }
        Ok(())
    }

    /// Opens a change store for the one server that writes it. Each commit is on disk when it returns.
    pub fn open(path: &Path) -> Result<Self> {
        Self::refuse_empty(path)?;
        let database = Self::connect(path, "", OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        database.check_format()?;
        database.sql.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216;",
        )?;
        // SQLite silently opens a file read-only if it cannot write to it. An empty write transaction detects that.
        database.begin()?.commit()?;
        Ok(Self { inodes: Some([inode(path), inode(&beside(path, WAL))]), ..database })
    }

    /// Opens a change store as it is at this moment, whether or not a server is writing it.
    pub fn read(path: &Path) -> Result<Self> {
        Self::refuse_empty(path)?;
        // If there is no write-ahead log, no server has the change store open. It can then be read without creating any
        // file.
        let query = if beside(path, WAL).exists() { "" } else { "?immutable=1" };
        let database = Self::connect(path, query, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        database.sql.execute_batch("BEGIN")?;
        database.check_format().map(|()| database)
    }

    /// As [`Self::read`], for a disk that has no room for SQLite's shared-memory file. It takes no lock, so this
    /// process must have no other connection to the change store.
    pub fn read_alone(path: &Path) -> Result<Self> {
        let database = Self::connect(path, "?vfs=unix-none", OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        database.sql.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN")?;
        database.check_format().map(|()| database)
    }

    fn with_schema(self) -> Result<Self> {
        self.sql.execute_batch(&format!(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
             PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {FIRST_FORMAT}; {SCHEMA}"
        ))?;
        Ok(self)
    }

    pub fn in_memory() -> Result<Self> {
        Self { sql: Connection::open_in_memory()?, path: PathBuf::new(), inodes: None }.with_schema()
    }

    /// Creates an empty change store at `path`, replacing any file there. Nothing in it survives a crash until
    /// [`Self::move_to`] is called.
    pub fn scratch(path: &Path) -> Result<Self> {
        remove_if_there(path)?;
        File::options().write(true).create_new(true).mode(0o600).open(path)?;
        Self::connect(path, "", OpenFlags::SQLITE_OPEN_READ_WRITE)?.with_schema()
    }

    /// Renames this scratch store to `path`. Any file that was there is kept, with `aside` appended to its name.
    pub fn move_to(self, path: &Path, aside: &str) -> Result<()> {
        self.sql.close().map_err(|(_, cause)| cause)?;
        File::open(&self.path)?.sync_all()?;
        for ending in [WAL, ""].into_iter().filter(|ending| beside(path, ending).exists()) {
            fs::rename(beside(path, ending), beside(path, &format!("{aside}{ending}")))?;
        }
        remove_if_there(&beside(path, SHARED_MEMORY))?;
        fs::rename(&self.path, path)?;
        Ok(File::open(folder_of(path))?.sync_all()?)
    }

    /// Replaces the contents of this change store with those of a scratch store, in one transaction.
    pub fn replace_with(&self, scratch: &Self) -> Result<()> {
        self.sql.execute("ATTACH ? AS incoming", [uri(&scratch.path, "?immutable=1")])?;
        let copy = |table| {
            format!(
                "DELETE FROM main.{table}; INSERT OR FAIL INTO main.{table} SELECT * FROM incoming.{table};"
            )
        };
        let copied = self.sql.unchecked_transaction().map_err(Error::from).and_then(|transaction| {
            if scratch.format()? == WITH_NOTES {
                self.upgrade_for_notes()?;
            }
            transaction.execute_batch(&TABLES.map(copy).concat())?;
            Ok(transaction.commit()?)
        });
        self.sql.execute_batch("DETACH incoming")?;
        copied
    }

    pub fn begin(&self) -> Result<Transaction<'_>> {
        Ok(Transaction::new_unchecked(&self.sql, TransactionBehavior::Immediate)?)
    }

    /// Whether the file was removed or replaced while it was open. SQLite would keep writing to the unlinked file.
    pub fn has_moved(&self) -> bool {
        self.inodes.is_some_and(|[own, _]| own != inode(&self.path))
    }

    /// As [`Self::has_moved`], for the write-ahead log. A `stat` of that file makes Linux update its timestamp at the
    /// next write, which slows the commit by a third.
    pub fn has_log_moved(&self) -> bool {
        self.inodes.is_some_and(|[_, own]| own != inode(&beside(&self.path, WAL)))
    }

    /// Copies the open change store to a new file. It then empties the write-ahead log, so that SQLite cannot apply
    /// that log to a different database.
    pub fn rescue(&self, path: &Path) -> Result<()> {
        File::options().write(true).create_new(true).mode(0o600).open(path)?;
        self.sql.execute("VACUUM INTO ?", [uri(path, "")])?;
        File::open(path)?.sync_all()?;
        Ok(self.sql.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)
    }

    /// Tests whether writes succeed again. On a full disk, the checkpoint lets SQLite reuse the space of the
    /// write-ahead log.
    pub fn try_write(&self) -> Result<()> {
        let format = self.format()?;
        Ok(self.sql.execute_batch(&format!("PRAGMA wal_checkpoint; PRAGMA user_version = {format}"))?)
    }

    /// Runs SQLite's integrity check over every page.
    pub fn check_pages(&self) -> Result<()> {
        let verdict: String = self.sql.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        let last_line = verdict.lines().next_back().unwrap_or_default();
        if verdict == "ok" { Ok(()) } else { Err(Error::Damaged(last_line.into())) }
    }
}
