//! Batches of rows that are waiting to be parsed. Parsing a row's cells is most of the work of loading a list, and does
//! not depend on other rows, so two threads share it.

use std::sync::Arc;

use super::coverage::{Coverage, Placement};
use super::row::{Cells, Row};
use super::row_filter::Verdict;
use super::tables::Table;
use crate::config::list::{ListConfig, ListSettings};
use crate::files::sheet::{Record, Sheet};
use crate::files::{Place, Problem};

/// A batch is read once it has this many rows or octets.
const MAX_ROWS: usize = if cfg!(test) { 3 } else { 1024 };
const MAX_OCTETS: usize = 1 << 20;

pub struct WaitingRow {
    pub record: Record,
    pub line: u32,
    pub table: Arc<Table>,
}

/// The result of parsing one row, without regard to the rows around it.
pub struct Reading {
    pub verdict: Verdict,
    /// `None` if the row is switched off.
    pub row: Option<Result<(Row, Placement), Problem>>,
}

/// The rows of a batch in order, each with its parse result.
pub type ReadBatch = Vec<(WaitingRow, Reading)>;

#[derive(Default)]
pub struct Batch {
    rows: Vec<WaitingRow>,
    octets: usize,
}

impl WaitingRow {
    pub fn cells<'r>(&'r self, settings: &'r ListSettings) -> Cells<'r> {
        Cells { record: &self.record, line: self.line, columns: &self.table.columns, settings }
    }
}

impl Batch {
    pub fn push(&mut self, sheet: &Sheet<'_>, table: Arc<Table>) {
        self.octets += sheet.record.size();
        self.rows.push(WaitingRow { record: sheet.record.clone(), line: sheet.line(), table });
    }

    pub fn is_full(&self) -> bool {
        self.rows.len() >= MAX_ROWS || self.octets >= MAX_OCTETS
    }

    pub fn read(self, config: &ListConfig, coverage: &Coverage<'_>) -> ReadBatch {
        // Each batch allocates its own `Arc` of the path, since two threads would contend for a shared reference count.
        let file = Place::file(&config.file.value);
        let read = |waiting: WaitingRow| {
            let verdict = waiting.table.filter.verdict(&waiting.record);
            let row = (verdict < Verdict::OutOfUse).then(|| {
                let row = waiting.cells(&config.settings).read(&file.at(waiting.line))?;
                let placement = coverage.placement(&row);
                Ok((row, placement))
            });
            (waiting, Reading { verdict, row })
        };
        self.rows.into_iter().map(read).collect()
    }
}
