//! The log of entries, which is both the history and what the nodes exchange.

use std::ops::ControlFlow;

use rusqlite::{OptionalExtension, Row, params};

use super::error::{Error, Result};
use super::file::Database;
use super::tables::blob;
use crate::changes::entry::{Author, Entry};
use crate::changes::notes::NOTES;
use crate::dns::Time;
use crate::site::change_position::Position;

/// The size limit of the log, in octets. Past it, the oldest entries are removed even before `keep_history` is over.
pub const MAX_HISTORY: u64 = 1 << 30;
/// How many entries are pruned in one transaction, so that no request waits long for the pruning.
const PRUNED_AT_ONCE: u32 = 2000;

/// Where an entry was made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// On this node. The entry's checksums are yet to be filled in.
    Here,
    Peer,
}

/// What to do with an entry that cannot be decoded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Damage {
    Fail,
    /// Substitute an entry that does nothing. That is good enough where the entry is needed only as history.
    Blank,
}

/// SQLite's integers are signed.
fn unsigned(row: &Row<'_>, column: usize) -> rusqlite::Result<u64> {
    row.get(column).map(i64::cast_unsigned)
}

fn position(row: &Row<'_>) -> rusqlite::Result<Position> {
    Ok(Position { number: unsigned(row, 0)?, run: unsigned(row, 1)? })
}

impl Database {
    /// The position of the last entry, and the total size of all entries ever written, including pruned ones.
    fn end(&self) -> Result<(Position, u64)> {
        let mut select = self
            .sql
            .prepare_cached("SELECT number, run, octets_so_far FROM log ORDER BY number DESC LIMIT 1")?;
        Ok(select
            .query_row([], |row| Ok((position(row)?, unsigned(row, 2)?)))
            .optional()?
            .unwrap_or_default())
    }

    pub fn position(&self) -> Result<Position> {
        Ok(self.end()?.0)
    }

    /// Whether the change store has the effect of this entry, and so of all that came before it.
    pub fn includes(&self, position: Position) -> Result<bool> {
        let mut select = self.sql.prepare_cached("SELECT number FROM runs WHERE run = ?")?;
        let last = select.query_row([position.run.cast_signed()], |row| unsigned(row, 0)).optional()?;
        let end = self.position()?;
        Ok(position.number <= last.unwrap_or(0) || position.run == end.run && position.number <= end.number)
    }

    /// The last entry of each run that the change store includes.
    pub fn runs(&self) -> Result<Vec<Position>> {
        let mut select = self.sql.prepare_cached("SELECT number, run FROM runs")?;
        let (mut runs, end) =
            (select.query_map([], position)?.collect::<rusqlite::Result<Vec<_>>>()?, self.position()?);
        runs.retain(|last| last.run != end.run || last.number > end.number);
        runs.extend(Some(end).filter(|_| end.number > 0 && runs.iter().all(|last| last.run != end.run)));
        Ok(runs)
    }

    pub(super) fn put_run(&self, last: Position) -> Result<()> {
        let mut insert = self.sql.prepare_cached(
            "INSERT INTO runs VALUES (?, ?) ON CONFLICT DO UPDATE SET number = max(number, excluded.number)",
        )?;
        Ok(insert.execute([last.run, last.number].map(u64::cast_signed)).map(drop)?)
    }

    /// Applies the next entry and adds it to the log. The caller must hold a transaction.
    pub fn append(&self, entry: &mut Entry, source: Source) -> Result<()> {
        let (position, end) = (entry.position, self.position()?);
        if position.number.checked_sub(1) != Some(end.number) {
            return Err(Error::EntryMismatch(position.number));
        }
        for revision in entry.revisions.iter_mut().filter(|_| !entry.is_copy) {
            let apex = revision.apex.view();
            let mut sum = self.version(apex)?.map_or(0, |version| version.sum);
            revision.steps.iter().try_for_each(|step| self.take_step(apex, step, position, &mut sum))?;
            if source == Source::Peer && sum != revision.to.sum {
                return Err(Error::EntryMismatch(position.number));
            }
            (revision.to.sum, revision.to.entry) = (sum, position.number);
            self.put_version(apex, &revision.to)?;
        }
        let ended = Some(&end).filter(|end| end.run != position.run && end.number > 0);
        entry.merged.iter().chain(ended).try_for_each(|last| self.put_run(*last))?;
        self.put_entry(entry)
    }

    pub(super) fn put_entry(&self, entry: &Entry) -> Result<()> {
        if entry.revisions.iter().flat_map(|revision| &revision.steps).any(|step| step.rtype == NOTES) {
            self.upgrade_for_notes()?;
        }
        let (octets, Position { number, run }) = (postcard::to_stdvec(entry)?, entry.position);
        let so_far = self.end()?.1.wrapping_add(octets.len() as u64);
        let [number, run, time, so_far] = [number, run, entry.time, so_far].map(u64::cast_signed);
        let mut insert = self.sql.prepare_cached("INSERT INTO log VALUES (?, ?, ?, ?, ?)")?;
        Ok(insert.execute(params![number, run, time, so_far, octets]).map(drop)?)
    }

    pub fn entry(&self, number: u64) -> Result<Option<Entry>> {
        let mut select = self.sql.prepare_cached("SELECT entry FROM log WHERE number = ?")?;
        let octets = select.query_row([number.cast_signed()], |row| row.get::<_, Vec<u8>>(0)).optional()?;
        Ok(octets.as_deref().map(postcard::from_bytes).transpose()?)
    }

    /// The size of the entries after this one; `None` if it is not in the log.
    pub fn octets_after(&self, position: Position) -> Result<Option<u64>> {
        let mut select =
            self.sql.prepare_cached("SELECT octets_so_far FROM log WHERE number = ? AND run = ?")?;
        let found =
            select.query_row([position.number, position.run].map(u64::cast_signed), |row| unsigned(row, 0));
        let end = self.end()?.1;
        Ok(found.optional()?.map(|so_far| end.wrapping_sub(so_far)))
    }

    /// Calls `visit` for each entry after this number, the oldest first.
    pub fn each_entry_after(
        &self,
        number: u64,
        damage: Damage,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        let mut select = self
            .sql
            .prepare_cached("SELECT number, run, time, entry FROM log WHERE number > ? ORDER BY number")?;
        let mut rows = select.query([number.cast_signed()])?;
        while let Some(row) = rows.next()? {
            visit(match blob(row, 3).and_then(|octets| Ok(postcard::from_bytes(octets)?)) {
                Err(_) if damage == Damage::Blank => {
                    Entry::new(position(row)?, unsigned(row, 2)?, Author::File, Vec::new())
                }
                decoded => decoded?,
            })?;
        }
        Ok(())
    }

    /// Calls `visit` for each entry up to this number, the newest first, until `visit` breaks.
    pub fn each_entry_backwards(
        &self,
        last: u64,
        mut visit: impl FnMut(Entry) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut select =
            self.sql.prepare_cached("SELECT entry FROM log WHERE number <= ? ORDER BY number DESC")?;
        let mut rows = select.query([i64::try_from(last).unwrap_or(i64::MAX)])?;
        while let Some(row) = rows.next()? {
            if visit(postcard::from_bytes(blob(row, 0)?)?).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Removes some of the entries that are older than `oldest` or past `max_octets`. The last entry always stays.
    /// Returns whether there may be more to remove.
    pub fn prune(&self, oldest: Time, max_octets: u64) -> Result<bool> {
        let (last, end) = self.end()?;
        let mut select =
            self.sql.prepare_cached("SELECT number, time, octets_so_far FROM log ORDER BY number LIMIT ?")?;
        let (mut rows, mut through, mut count) = (select.query([PRUNED_AT_ONCE])?, 0, 0);
        while let Some(row) = rows.next()? {
            let (number, time, so_far) = (unsigned(row, 0)?, unsigned(row, 1)?, unsigned(row, 2)?);
            if number == last.number || time >= oldest.micros() && end.wrapping_sub(so_far) < max_octets {
                break;
            }
            (through, count) = (number, count + 1);
        }
        drop(rows);
        if count > 0 {
            self.sql.execute("DELETE FROM log WHERE number <= ?", [through.cast_signed()])?;
        }
        Ok(count == PRUNED_AT_ONCE)
    }
}
