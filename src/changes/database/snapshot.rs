//! A whole change store as a series of items, which is the form in which one node sends it to another.

use serde::{Deserialize, Serialize};

use super::error::Result;
use super::file::Database;
use super::log::Damage;
use super::tables::{blob, name};
use crate::changes::entry::{Entry, Version};
use crate::dns::{Name, Rtype};
use crate::site::change_position::Position;

#[derive(Serialize, Deserialize)]
pub enum Item {
    Run(Position),
    Zone(Name, Version),
    Change {
        apex: Name,
        #[serde(with = "serde_bytes")]
        key: Vec<u8>,
        rtype: u16,
        #[serde(with = "serde_bytes")]
        change: Vec<u8>,
    },
    Entry(Entry),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    WithHistory,
    /// Only the last entry of the log is included.
    WithoutHistory,
}

impl Database {
    pub fn each_item(&self, contents: Contents, mut visit: impl FnMut(Item) -> Result<()>) -> Result<()> {
        self.runs()?.into_iter().map(Item::Run).try_for_each(&mut visit)?;
        self.versions()?.into_iter().try_for_each(|(apex, version)| visit(Item::Zone(apex, version)))?;
        let mut select = self.sql.prepare("SELECT apex, key, type, change FROM changes")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            let (key, change) = (blob(row, 1)?.into(), blob(row, 3)?.into());
            visit(Item::Change { apex: name(row, 0)?, key, rtype: row.get(2)?, change })?;
        }
        let after =
            if contents == Contents::WithHistory { 0 } else { self.position()?.number.saturating_sub(1) };
        self.each_entry_after(after, Damage::Blank, |entry| visit(Item::Entry(entry)))
    }

    /// Fills an empty change store, and checks that its changes match their checksums.
    pub fn fill(&self, items: impl Iterator<Item = Result<Item>>) -> Result<()> {
        let transaction = self.begin()?;
        for item in items {
            match item? {
                Item::Run(last) => self.put_run(last),
                Item::Zone(apex, version) => self.put_version(apex.view(), &version),
                Item::Change { apex, key, rtype, change } => {
                    self.put_change(apex.view(), &key, Rtype::from_int(rtype), None, Some(&change))
                }
                Item::Entry(entry) => self.put_entry(&entry),
            }?;
        }
        transaction.commit()?;
        self.versions()?.iter().try_for_each(|(apex, _)| self.each_name(apex.view(), |_, _| Ok(())))
    }
}
