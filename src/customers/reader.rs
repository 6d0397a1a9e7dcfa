//! Reads the file of one customer list. A bad row is left out, and the rest is read.

use std::collections::HashMap;
use std::net::IpAddr;
use std::thread;

use super::batch::{Batch, ReadBatch, Reading, WaitingRow};
use super::columns::{self, Columns};
use super::coverage::{Coverage, Placement};
use super::list::{List, Size, Tally};
use super::odd_lines::{self, could_be_title};
use super::row::{Row, Warning};
use super::row_filter::Verdict;
use super::tables::{Line, Table, Tables};
use crate::config::list::{Column, ListConfig};
use crate::dns::Span;
use crate::files::parallel::Pipeline;
use crate::files::repeated_warnings::RepeatedWarnings;
use crate::files::sheet::{MAX_TITLE_ROWS, Sheet};
use crate::files::{Place, Problem, Problems};

/// The limit for all lists together.
const MAX_ROWS: usize = 5_000_000;
/// Names need their own limit, since one row can delegate 128 zones.
const MAX_NAMES: usize = 20_000_000;
/// Up to this many unreadable lines above a repeated header are taken to be its title.
const MAX_TITLE_LINES: usize = 5;
const ADVICE: &str = "name the columns with `columns = { address = \"…\", name = \"…\" }`";

struct Reader<'a, 'e> {
    coverage: &'a Coverage<'a>,
    /// How much the other lists count towards the limits.
    taken: Size,
    list: List,
    problems: &'a mut Problems,
    repeats: RepeatedWarnings,
    tables: Tables,
    /// The rows in `batch` and `pipeline` must be added to the list before any problem of a later line is reported.
    batch: Batch,
    pipeline: Pipeline<'a, 'e, Batch, ReadBatch>,
    /// The errors of the most recent lines. They are discarded if a header comes next, since those
    /// lines were its title.
    titles: Vec<Problem>,
    /// For Kea's lease file: the last line for each address, and that line's error if it is bad.
    leases: HashMap<IpAddr, (u32, Option<Problem>)>,
    counts: Counts,
}

#[derive(Default)]
struct Counts {
    /// The rows that `min_rows` counts.
    valid: usize,
    /// The rows that `only` skips.
    unwanted: usize,
    /// The rows that give a served zone something.
    inside: usize,
    outside: Tally,
}

/// Reads one list. Errors in single rows go to `problems`. An error that breaks the whole list is returned.
pub fn read(
    text: &str,
    config: &ListConfig,
    coverage: &Coverage<'_>,
    taken: Size,
    problems: &mut Problems,
) -> Result<List, Problem> {
    let list = List::empty(config);
    let sheet = Sheet::with_header(text, |row| Columns::find(row, &config.settings).is_some());
    let mut sheet = sheet.ok_or_else(|| no_header(text, &list))?;
    let (repeats, tables, batch, titles, leases, counts) = Default::default();
    let read_batch = |batch: Batch| batch.read(config, coverage);
    thread::scope(|scope| {
        let pipeline = Pipeline::new(scope, &read_batch);
        let mut reader = Reader {
            coverage,
            taken,
            list,
            problems,
            repeats,
            tables,
            batch,
            pipeline,
            titles,
            leases,
            counts,
        };
        while sheet.advance() {
            reader.line(&mut sheet)?;
        }
        reader.catch_up()?;
        reader.finish()
    })
}

fn no_header(text: &str, list: &List) -> Problem {
    let Some((line, cells)) = Sheet::widest_row(text).filter(|(_, cells)| !cells.is_empty()) else {
        return list.place(1).error("the file is empty, and a list needs at least its header");
    };
    list.place(1).error(format_args!(
        "none of the first {MAX_TITLE_ROWS} rows is a header with `address`, `prefix` or `range`, and `name` or `ns`; \
         {ADVICE}; line {line} has {}",
        columns::quoted(cells.iter().map(String::as_str))
    ))
}

impl Reader<'_, '_> {
    fn line(&mut self, sheet: &mut Sheet<'_>) -> Result<(), Problem> {
        let place = self.list.place(sheet.line());
        if self.tables.last.is_some() && sheet.has_unclosed_quote() {
            self.catch_up()?;
            if !sheet.is_comment() {
                self.leave_out(place.error("a quote is not closed at the end of its cell"));
            }
            return match sheet.resume_at_next_line() {
                true => Ok(()),
                false => Err(place.error("too many quotes are not closed")),
            };
        }
        let table = match self.tables.next(sheet, &self.list.settings).map_err(|cause| place.error(cause))? {
            Line::Nothing => return Ok(()),
            Line::Header(warnings) => {
                self.catch_up()?;
                self.titles.clear();
                self.warn(warnings, &place);
                return Ok(());
            }
            Line::Row(table) => table,
        };
        // Swallowed rows are not served. Otherwise, anyone who can type into a free-text column could add any row.
        if odd_lines::has_swallowed_rows(sheet, &table.columns) {
            self.catch_up()?;
            let cause = format!(
                "a quoted cell runs from here to {}, and seems to contain a whole row, which is not served; \
                 look for a stray quote",
                self.list.place(sheet.last_line())
            );
            self.warn([("cells that seem to contain a whole row", cause)], &place);
        }
        if odd_lines::is_comment(sheet, &table.columns) {
            if sheet.cells().any(|cell| odd_lines::starts_with_address(cell.trim_start_matches('#'))) {
                self.list.commented_out.add(sheet.line());
            }
            return Ok(());
        }
        self.batch.push(sheet, table);
        if self.batch.is_full() {
            self.pipeline.share(std::mem::take(&mut self.batch));
            while let Some(rows) = self.pipeline.next(false) {
                self.add_rows(rows)?;
            }
        }
        Ok(())
    }

    /// Waits for all rows read so far to be parsed, and adds them to the list.
    fn catch_up(&mut self) -> Result<(), Problem> {
        self.pipeline.do_here(std::mem::take(&mut self.batch));
        while let Some(rows) = self.pipeline.next(true) {
            self.add_rows(rows)?;
        }
        Ok(())
    }

    fn add_rows(&mut self, rows: ReadBatch) -> Result<(), Problem> {
        for (waiting, reading) in rows {
            let place = self.list.place(waiting.line);
            self.row(&waiting, reading, &place);
            self.list.size.rows += 1;
            if self.taken.rows + self.list.size.rows > MAX_ROWS
                || self.taken.names + self.list.size.names > MAX_NAMES
            {
                let cause =
                    format!("the lists can have at most {MAX_ROWS} rows, and give at most {MAX_NAMES} names");
                return Err(place.error(cause));
            }
        }
        Ok(())
    }

    fn row(&mut self, waiting: &WaitingRow, Reading { verdict, row: read }: Reading, place: &Place) {
        let (cells, table, line) = (waiting.cells(&self.list.settings), &waiting.table, waiting.line);
        let lease = table.filter.is_lease_log.then(|| cells.span()).flatten().map(Span::first);
        if let Some(address) = lease {
            self.leases.insert(address, (line, None));
        }
        let asks_for_records =
            [Column::Name, Column::Servers, Column::Ds].into_iter().any(|column| cells.get(column).is_some());
        let gives_nothing =
            |row: &Row| row.hosts.is_empty() && row.pool.is_none() && row.delegation.is_none();
        let only_complains = |(row, _): &(Row, Placement)| gives_nothing(row) && !row.warnings.is_empty();
        let is_outside = read.as_ref().is_some_and(|read| read.as_ref().map_or(true, only_complains))
            && !self.coverage.concerns(&cells);
        match read {
            _ if is_outside && asks_for_records => self.counts.outside.add(line),
            _ if is_outside => {}
            None if verdict == Verdict::Unwanted => self.counts.unwanted += 1,
            None if asks_for_records => self.list.out_of_use.add(line),
            None => {}
            Some(Err(problem)) if could_be_title(&cells) => {
                self.titles.push(problem);
                return self.end_titles(MAX_TITLE_LINES);
            }
            Some(Err(problem)) => {
                return match lease {
                    Some(address) => drop(self.leases.insert(address, (line, Some(problem)))),
                    None => self.leave_out(problem),
                };
            }
            Some(Ok((row, _))) if gives_nothing(&row) => self.warn(row.warnings, place),
            Some(Ok((mut row, placement))) => {
                if let Verdict::SeemsOff(column) = verdict {
                    let (heading, value) = (&table.headings[column], waiting.record.cell(column));
                    let cause = format!(
                        "the row is served, though its column {heading:?} says {value:?}; list the values to serve with \
                         `only = {{ {heading:?} = [\"…\"] }}`"
                    );
                    row.warnings.push(("rows that seem to be switched off", cause));
                }
                self.add(row, placement, place, line);
            }
        }
        // A subnet's title can be a bare prefix, which reads as a row with no name.
        if asks_for_records {
            self.end_titles(0);
        }
        self.counts.valid += 1;
    }

    fn add(&mut self, row: Row, placement: Placement, place: &Place, line: u32) {
        if placement.is_inside {
            self.counts.inside += 1;
            self.warn(row.warnings.into_iter().chain(placement.warnings), place);
        } else {
            self.counts.outside.add(line);
        }
        let list = &mut self.list;
        list.size.names += placement.names;
        list.rows_in_use += 1;
        list.hosts.extend(row.hosts);
        list.delegations.extend(row.delegation);
        list.pools.extend(row.pool);
    }

    fn warn(&mut self, warnings: impl IntoIterator<Item = Warning>, place: &Place) {
        warnings.into_iter().for_each(|(kind, cause)| self.repeats.warn(self.problems, kind, place, cause));
    }

    fn leave_out(&mut self, problem: Problem) {
        self.titles.push(problem);
        self.end_titles(0);
    }

    /// Reports the lines that could have been a title as bad rows, except for the last `kept`.
    fn end_titles(&mut self, kept: usize) {
        let bad = self.titles.len().saturating_sub(kept);
        self.list.bad_rows += bad;
        self.problems.extend(self.titles.drain(..bad));
    }

    fn finish(mut self) -> Result<List, Problem> {
        let Some(table) = self.tables.last.take() else {
            let (line, cause) = self.tables.unmatched.unwrap_or((
                1,
                format!("none of the `header-TYPE` lines is for a row type that names a host; {ADVICE}"),
            ));
            return Err(self.list.place(line).error(cause));
        };
        self.titles.extend(self.leases.values_mut().filter_map(|(_, fault)| fault.take()));
        self.titles.sort_by(|a, b| a.place.cmp(&b.place));
        self.end_titles(0);
        let Self { mut list, problems, leases, counts, .. } = self;
        if counts.valid < list.settings.min_rows as usize {
            let (least, valid) = (list.settings.min_rows, counts.valid);
            let cause = format_args!(
                "`min_rows` is {least}, but the number of readable rows in the list is only {valid}"
            );
            return Err(Place::file(&list.file).error(cause));
        }
        list.hosts.retain(|host| {
            let is_last = leases.get(&host.address).is_none_or(|(last, _)| *last == host.line);
            if !is_last {
                list.out_of_use.add(host.line);
                list.rows_in_use = list.rows_in_use.saturating_sub(1);
            }
            is_last
        });
        list.hosts.shrink_to_fit();
        list.delegations.shrink_to_fit();
        list.pools.shrink_to_fit();
        self.repeats.sum_up(problems);
        problems.extend(counts.warning(&list, &table));
        Ok(list)
    }
}

impl Counts {
    /// The warning for the rows outside every zone, or for a list that gives nothing.
    fn warning(&self, list: &List, table: &Table) -> Option<Problem> {
        let headings = columns::quoted(table.headings.iter().map(String::as_str));
        let nothing = format!(
            "no row gives a record; if the wrong columns are read, {ADVICE}; the headings are {headings}"
        );
        let outside = match self.outside.count {
            0 if self.inside > 0 => return None,
            0 if list.size.rows == 0 => return Some(list.place(table.line).warning("the list has no rows")),
            0 if list.size.rows == self.unwanted => {
                return Some(list.place(table.line).warning("no row of the list matches `only`"));
            }
            0 => return Some(list.place(table.line).warning(nothing)),
            1 => "this row is outside every served zone, and is ignored".into(),
            count => {
                format!("{count} rows, from this one on, are outside every served zone, and are ignored")
            }
        };
        Some(list.place(self.outside.first).warning(if self.inside > 0 {
            outside
        } else {
            format!("{outside}, so {nothing}")
        }))
    }
}
