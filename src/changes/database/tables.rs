//! Reads and writes the changes, the zones' versions and the clients' counts.

use rusqlite::{OptionalExtension, Row, ToSql, params};

use super::error::{Error, Result};
use super::file::Database;
use crate::changes::entry::{Change, Step, Version};
use crate::changes::notes::NOTES;
use crate::dns::{Name, NameRef, Rtype, layout};
use crate::files::checksum::Checksum;
use crate::site::change_position::Position;
use crate::zone::store::key::{KeyBuffer, key_of};

pub(super) fn blob<'r>(row: &'r Row<'_>, column: usize) -> Result<&'r [u8]> {
    row.get_ref(column)?.as_blob().map_err(|cause| Error::Damaged(cause.to_string()))
}

pub(super) fn name(row: &Row<'_>, column: usize) -> Result<Name> {
    Name::from_wire(blob(row, column)?).ok_or_else(|| Error::Damaged("a zone's name cannot be read".into()))
}

/// One change's contribution to [`Version::sum`].
fn checksum(key: &[u8], rtype: Rtype, change: &[u8]) -> u64 {
    Checksum::default().bytes(key).number(rtype.to_int()).bytes(change).finish()
}

fn decode(rtype: Rtype, octets: &[u8]) -> Result<Change> {
    let change: Change = postcard::from_bytes(octets)?;
    let fits = change.records.iter().all(|data| layout::fits(rtype, data));
    if fits { Ok(change) } else { Err(Error::Damaged("a record does not fit its type".into())) }
}

impl Database {
    pub fn version(&self, apex: NameRef<'_>) -> Result<Option<Version>> {
        let mut select = self.sql.prepare_cached("SELECT version FROM zones WHERE apex = ?")?;
        let octets = select.query_row([apex.wire()], |row| row.get::<_, Vec<u8>>(0)).optional()?;
        Ok(octets.as_deref().map(postcard::from_bytes).transpose()?)
    }

    pub fn versions(&self) -> Result<Vec<(Name, Version)>> {
        let mut select = self.sql.prepare_cached("SELECT apex, version FROM zones")?;
        select.query_and_then([], |row| Ok((name(row, 0)?, postcard::from_bytes(blob(row, 1)?)?)))?.collect()
    }

    pub(super) fn put_version(&self, apex: NameRef<'_>, version: &Version) -> Result<()> {
        let mut insert = self.sql.prepare_cached("REPLACE INTO zones VALUES (?, ?)")?;
        Ok(insert.execute([apex.wire(), &postcard::to_stdvec(version)?]).map(drop)?)
    }

    /// The changes to one name, by type.
    pub fn changes_at(&self, apex: NameRef<'_>, key: &[u8]) -> Result<Vec<(Rtype, Change)>> {
        let mut select = self
            .sql
            .prepare_cached("SELECT type, change FROM changes WHERE apex = ? AND key = ? ORDER BY type")?;
        let read = |row: &Row<'_>| {
            let rtype = Rtype::from_int(row.get(0)?);
            Ok((rtype, decode(rtype, blob(row, 1)?)?))
        };
        select.query_and_then([apex.wire(), key], read)?.collect()
    }

    /// `owner` must be in the zone.
    pub fn change(&self, apex: NameRef<'_>, owner: NameRef<'_>, rtype: Rtype) -> Result<Option<Change>> {
        let changes = self.changes_at(apex, key_of(owner, apex, &mut [0; _]))?;
        Ok(changes.into_iter().find_map(|(own, change)| (own == rtype).then_some(change)))
    }

    /// Calls `visit` with the key and the changes of each name in a zone, in canonical order. Fails at the end if the
    /// changes do not add up to the zone's checksum, since SQLite does not detect all damage.
    pub fn each_name(
        &self,
        apex: NameRef<'_>,
        mut visit: impl FnMut(&[u8], &[(Rtype, Change)]) -> Result<()>,
    ) -> Result<()> {
        let damaged = || Error::Damaged(format!("the changes to {apex} do not match their checksum"));
        let mut select = self
            .sql
            .prepare_cached("SELECT key, type, change FROM changes WHERE apex = ? ORDER BY key, type")?;
        let mut rows = select.query([apex.wire()])?;
        let (mut name, mut changes, mut sum) = (Vec::new(), Vec::new(), 0_u64);
        while let Some(row) = rows.next()? {
            let (key, rtype, octets) = (blob(row, 0)?, Rtype::from_int(row.get(1)?), blob(row, 2)?);
            if key < &name[..] || key.len() > size_of::<KeyBuffer>() {
                return Err(damaged());
            }
            if key != name && !changes.is_empty() {
                visit(&name, &changes)?;
                changes.clear();
            }
            key.clone_into(&mut name);
            changes.push((rtype, decode(rtype, octets)?));
            sum = sum.wrapping_add(checksum(key, rtype, octets));
        }
        if !changes.is_empty() {
            visit(&name, &changes)?;
        }
        if sum == self.version(apex)?.map_or(0, |version| version.sum) { Ok(()) } else { Err(damaged()) }
    }

    /// Applies one step of the entry at `position`, and updates the zone's checksum `sum`.
    pub(super) fn take_step(
        &self,
        apex: NameRef<'_>,
        step: &Step,
        position: Position,
        sum: &mut u64,
    ) -> Result<()> {
        if !step.owner.view().is_within(apex) {
            return Err(Error::EntryMismatch(position.number));
        }
        let mut buffer = [0; _];
        let (key, rtype) = (key_of(step.owner.view(), apex, &mut buffer), step.rtype);
        let mut select =
            self.sql.prepare_cached("SELECT change FROM changes WHERE apex = ? AND key = ? AND type = ?")?;
        let old = select
            .query_row(params![apex.wire(), key, rtype.to_int()], |row| row.get::<_, Vec<u8>>(0))
            .optional()?;
        let new = step.origin.clone().map(|origin| Change { records: step.after.clone(), origin, position });
        let new = new.as_ref().map(postcard::to_stdvec).transpose()?;
        let [lost, gained] =
            [&old, &new].map(|side| side.as_ref().map_or(0, |octets| checksum(key, rtype, octets)));
        *sum = sum.wrapping_sub(lost).wrapping_add(gained);
        self.put_change(apex, key, rtype, old.as_deref(), new.as_deref())
    }

    /// Replaces a row, and updates the clients' record counts. It avoids needless writes, since each page written slows
    /// the commit.
    pub(super) fn put_change(
        &self,
        apex: NameRef<'_>,
        key: &[u8],
        rtype: Rtype,
        old: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<()> {
        if rtype == NOTES {
            self.upgrade_for_notes()?;
        }
        let (apex, number) = (apex.wire(), rtype.to_int());
        let run = |sql, values: &[&dyn ToSql]| self.sql.prepare_cached(sql)?.execute(values);
        match new {
            Some(new) => run(
                "INSERT INTO changes VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET change = excluded.change",
                params![apex, key, number, new],
            ),
            None => {
                run("DELETE FROM changes WHERE apex = ? AND key = ? AND type = ?", params![apex, key, number])
            }
        }?;
        let holding =
            |octets| decode(rtype, octets).map(|own| (own.origin.client, own.records.iter().count() as i64));
        let (old, new) = (old.map(holding).transpose()?, new.map(holding).transpose()?);
        if old != new {
            for (client, gain) in old.map(|(client, count)| (client, -count)).into_iter().chain(new) {
                run(
                    "INSERT INTO clients VALUES (?, ?) ON CONFLICT DO UPDATE SET records = records + excluded.records",
                    params![client, gain],
                )?;
            }
        }
        Ok(())
    }

    /// How many records there are in the RRsets that this client was the last to change.
    pub fn records_of(&self, client: &str) -> Result<i64> {
        let mut select = self.sql.prepare_cached("SELECT records FROM clients WHERE name = ?")?;
        Ok(select.query_row([client], |row| row.get(0)).optional()?.unwrap_or(0))
    }

    /// How many RRsets of a zone a live change has added or replaced. Deleted RRsets do not count.
    pub fn count_changes(&self, apex: NameRef<'_>) -> Result<usize> {
        let mut count = 0;
        self.each_name(apex, |_, changes| {
            count += changes.iter().filter(|(_, change)| !change.records.is_empty()).count();
            Ok(())
        })?;
        Ok(count)
    }
}
