//! Reads the file of one customer list. A bad row is left out, and the rest is read.

use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;

use ipnet::IpNet;

use super::cells;
use super::columns::{self, Columns};
use super::list::{List, Size, Tally};
use super::row::{Cells, Doubt, Row};
use super::survey::Survey;
use super::switches::{Switches, Verdict};
use crate::config::list::{Column, ListConfig};
use crate::dns::Span;
use crate::dns::reverse::parse_interface;
use crate::files::repeats::Repeats;
use crate::files::sheet::{MAX_TITLE_ROWS, Sheet};
use crate::files::{Place, Problem, Problems};

/// For all lists together.
const MAX_ROWS: usize = 5_000_000;
/// A row can stand for 128 zones.
const MAX_NAMES: usize = 20_000_000;
/// So many lines above a repeated header can be its title.
const MAX_TITLE_LINES: usize = 5;
const ADVICE: &str = "name the columns to read with `columns = { address = \"…\", name = \"…\" }`";

/// A header, and what it says of the rows below it.
struct Table {
    columns: Columns,
    switches: Switches,
    headings: Vec<String>,
    line: u32,
}

struct Reader<'a> {
    survey: &'a Survey<'a>,
    /// What the other lists take of the limits.
    taken: Size,
    list: List,
    problems: &'a mut Problems,
    repeats: Repeats,
    /// The last header.
    table: Option<Rc<Table>>,
    /// The last line that was not blank.
    last_line: u32,
    /// Infoblox puts all headers first, as `header-TYPE`, and starts each row with its type. Some types name no host.
    typed: HashMap<String, Option<Rc<Table>>>,
    /// Why a type was passed over.
    unmatched: Option<Problem>,
    /// The errors of the last lines, which are a title if a header comes next.
    titles: Vec<Problem>,
    /// For Kea's log of leases, the last line of each address.
    last_lines: HashMap<IpAddr, u32>,
    /// The error of each such line that is bad.
    lease_faults: HashMap<IpAddr, Problem>,
    outside: Tally,
    unwanted: usize,
    /// The rows that `min_rows` counts.
    sound_rows: usize,
}

/// The errors that go to `problems` are of single rows. The error that is returned is of the whole list.
pub fn read(
    text: &str,
    config: &ListConfig,
    survey: &Survey<'_>,
    taken: Size,
    problems: &mut Problems,
) -> Result<List, Problem> {
    let list = List::empty(config);
    let sheet = Sheet::with_header(text, |row| Columns::find(row, &config.settings).is_some());
    let mut sheet = sheet.ok_or_else(|| no_header(text, &list))?;
    let (repeats, table, typed, titles, last_lines, outside) = Default::default();
    let mut reader = Reader {
        survey,
        taken,
        list,
        problems,
        repeats,
        table,
        typed,
        titles,
        last_lines,
        outside,
        unmatched: None,
        last_line: 0,
        lease_faults: HashMap::new(),
        unwanted: 0,
        sound_rows: 0,
    };
    while sheet.advance() {
        reader.line(&mut sheet)?;
    }
    reader.finish()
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

/// Whether a cell starts as an address does, which no heading does.
fn is_like_address(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) || cell.contains(':')
}

/// Whether a cell is an address, a prefix or a range.
fn starts_with_address(cell: &str) -> bool {
    cell.split(['-', '/']).next().is_some_and(|start| start.trim().parse::<IpAddr>().is_ok())
}

impl Reader<'_> {
    fn line(&mut self, sheet: &mut Sheet<'_>) -> Result<(), Problem> {
        let place = self.list.place(sheet.line());
        if self.table.is_some() && sheet.has_unclosed_quote() {
            if !sheet.is_comment() {
                self.leave_out(place.error("a quote is not closed at the end of its cell"));
            }
            return match sheet.resume_at_next_line() {
                true => Ok(()),
                false => Err(place.error("too many quotes are not closed")),
            };
        }
        let Some(table) = self.table_for(sheet, &place)? else { return Ok(()) };
        self.look_for_swallowed_rows(sheet, &table, &place);
        let is_read = [Column::Address, Column::Prefix, Column::Name].map(|column| table.columns.get(column));
        if sheet.is_comment() || sheet.cell(0).starts_with('#') && is_read.contains(&Some(0)) {
            if sheet.cells().any(|cell| starts_with_address(cell.trim_start_matches('#'))) {
                self.list.commented_out.add(sheet.line());
            }
            return Ok(());
        }
        self.row(sheet, &table, &place);
        self.list.size.rows += 1;
        if self.taken.rows + self.list.size.rows > MAX_ROWS
            || self.taken.names + self.list.size.names > MAX_NAMES
        {
            let cause =
                format!("the lists can have at most {MAX_ROWS} rows, and give at most {MAX_NAMES} names");
            return Err(place.error(cause));
        }
        Ok(())
    }

    /// The table that the line is a row of. `None` if it is blank, a title, a header, or of a type that names no host.
    fn table_for(&mut self, sheet: &Sheet<'_>, place: &Place) -> Result<Option<Rc<Table>>, Problem> {
        let first = sheet.cell(0);
        if let Some(kind) =
            first.get(..7).filter(|start| start.eq_ignore_ascii_case("header-")).map(|_| &first[7..])
            && self.table.as_ref().is_none_or(|_| !self.typed.is_empty())
        {
            // A DHCP range's name is a label for people, and a response policy's is somebody else's.
            let is_wanted = |columns: &Columns| columns.has(Column::Address) || columns.has(Column::Prefix);
            let columns = Columns::find(sheet, &self.list.settings)
                .filter(is_wanted)
                .filter(|_| !kind.to_lowercase().starts_with("responsepolicy"));
            // `only` passes over a type that lacks its column, as long as another type has it.
            let table = match columns.map(|columns| self.start_table(sheet, columns, place)).transpose() {
                Err(fault)
                    if self
                        .list
                        .settings
                        .only
                        .iter()
                        .any(|(key, _)| columns::position(sheet, key).is_none()) =>
                {
                    let cause = format_args!("{}; the rows of this type are not served", fault.cause);
                    self.repeats.warn(self.problems, "types that `only` passes over", place, cause);
                    self.unmatched.get_or_insert(fault);
                    None
                }
                table => table?,
            };
            self.typed.insert(kind.to_lowercase(), table);
            return Ok(None);
        }
        if let Some(table) = (!self.typed.is_empty()).then(|| self.typed.get(&first.to_lowercase())).flatten()
        {
            return Ok(table.clone());
        }
        if sheet.filled_cells().next().is_none() {
            return Ok(None);
        }
        let follows_blank = std::mem::replace(&mut self.last_line, sheet.last_line()) + 1 < sheet.line();
        let Some(table) = self.table.clone() else {
            let header = Columns::find(sheet, &self.list.settings);
            return header.map(|columns| self.start_table(sheet, columns, place)).transpose().map(|_| None);
        };
        // A customer can be called `ns` and work in `Network`, so a row needs more than such words to be a header.
        let location = table.columns.location(sheet);
        let is_header = |columns: &Columns| {
            follows_blank
                || sheet
                    .cells()
                    .enumerate()
                    .any(|(place, cell)| columns.is_read(place) && Some(cell) == location)
        };
        if !sheet.is_comment()
            && !location.is_some_and(is_like_address)
            && let Some(columns) = Columns::find(sheet, &self.list.settings).filter(is_header)
        {
            return self.start_table(sheet, columns, place).map(|_| None);
        }
        Ok(Some(table))
    }

    fn start_table(
        &mut self,
        header: &Sheet<'_>,
        columns: Columns,
        place: &Place,
    ) -> Result<Rc<Table>, Problem> {
        self.titles.clear();
        if let Some(same) = self.table.as_ref().filter(|table| table.headings.iter().eq(header.cells())) {
            return Ok(same.clone());
        }
        let settings = &self.list.settings;
        let switches = Switches::new(header, &columns, settings);
        let mut named = settings.columns.iter().map(|(_, heading)| heading);
        // Tables of several types do not share their columns.
        let is_typed = header.cell(0).to_lowercase().starts_with("header-");
        let unfound = named.find(|heading| !is_typed && columns::position(header, heading).is_none());
        let missing = unfound
            .map(|heading| ("columns", heading))
            .or(switches.missing.as_ref().map(|heading| ("only", heading)));
        if let Some((key, heading)) = missing {
            let headings = columns::quoted(header.filled_cells());
            let cause = format_args!("`{key}` names the column {heading:?}, but the headings are {headings}");
            return Err(place.error(cause));
        }
        if let Some(fault) = &columns.fault {
            return Err(place.error(fault));
        }
        for doubt in &columns.doubts {
            self.repeats.warn(self.problems, "columns that are not read", place, doubt);
        }
        let headings = header.cells().map(String::from).collect();
        Ok(self.table.insert(Table { columns, switches, headings, line: header.line() }.into()).clone())
    }

    /// Two stray quotes make a valid cell of the rows between them. Those rows are not served, since whoever can type a
    /// note could then add any row.
    fn look_for_swallowed_rows(&mut self, sheet: &Sheet<'_>, table: &Table, place: &Place) {
        let separator = sheet.separator();
        let is_row = |line: &str| {
            let cell = |column| Some(line.split(separator).nth(table.columns.get(column)?)?.trim());
            [Column::Address, Column::Prefix, Column::Range]
                .into_iter()
                .filter_map(cell)
                .any(starts_with_address)
                && [Column::Name, Column::Servers]
                    .into_iter()
                    .filter_map(cell)
                    .any(|name| cells::check_template(name).is_ok())
        };
        // A cell that takes in a whole row has all of its separators, in whichever column it starts.
        let holds_row = |cell: &str| {
            let is_wide = cell.matches(separator).count() + 1 >= table.columns.width;
            cell.contains('\n')
                && (is_wide && cell.split([separator, '\n']).any(starts_with_address)
                    || cell.lines().any(is_row))
        };
        if sheet.last_line() > sheet.line() && sheet.cells().any(holds_row) {
            let cause = format_args!(
                "a quoted cell runs from here to {}, and seems to take in a row, which is not served; look for a stray quote",
                self.list.place(sheet.last_line())
            );
            self.repeats.warn(self.problems, "cells that seem to take in a row", place, cause);
        }
    }

    fn row(&mut self, sheet: &Sheet<'_>, table: &Table, place: &Place) {
        let cells = Cells { sheet, columns: &table.columns, settings: &self.list.settings };
        let lease = table.switches.is_lease_log.then(|| cells.span()).flatten().map(Span::first);
        if let Some(address) = lease {
            self.last_lines.insert(address, sheet.line());
            self.lease_faults.remove(&address);
        }
        let verdict = table.switches.verdict(sheet);
        let asks_for_records =
            [Column::Name, Column::Servers, Column::Ds].into_iter().any(|column| cells.get(column).is_some());
        let read = (verdict < Verdict::OutOfUse).then(|| cells.read(place));
        let gives_nothing =
            |row: &Row| row.hosts.is_empty() && row.pool.is_none() && row.delegation.is_none();
        let is_outside = read.as_ref().is_some_and(|read| read.as_ref().map_or(true, gives_nothing))
            && !self.survey.concerns(&cells);
        match read {
            _ if is_outside && asks_for_records => self.outside.add(sheet.line()),
            _ if is_outside => {}
            None if verdict == Verdict::Unwanted => self.unwanted += 1,
            None if asks_for_records => self.list.out_of_use.add(sheet.line()),
            None => {}
            Some(Err(problem)) if could_be_title(&cells) => {
                self.titles.push(problem);
                return self.end_titles(MAX_TITLE_LINES);
            }
            Some(Err(problem)) => {
                return match lease {
                    Some(address) => drop(self.lease_faults.insert(address, problem)),
                    None => self.leave_out(problem),
                };
            }
            Some(Ok(row)) if gives_nothing(&row) => self.warn(row.doubts, place),
            Some(Ok(mut row)) => {
                if let Verdict::Doubtful(column) = verdict {
                    let (heading, value) = (&table.headings[column], sheet.cell(column));
                    let cause = format!(
                        "the row is served, though its column {heading:?} says {value:?}; list the values to serve with \
                         `only = {{ {heading:?} = [\"…\"] }}`"
                    );
                    row.doubts.push(("rows that seem to be switched off", cause));
                }
                self.add(row, place, sheet.line());
            }
        }
        // A subnet's title can be a bare prefix, which reads as a row with no name.
        if asks_for_records {
            self.end_titles(0);
        }
        self.sound_rows += 1;
    }

    fn add(&mut self, row: Row, place: &Place, line: u32) {
        let reach = self.survey.reach(&row);
        if reach.is_inside {
            self.warn(row.doubts.into_iter().chain(reach.doubts), place);
        } else {
            self.outside.add(line);
        }
        let list = &mut self.list;
        list.size.names += reach.names;
        list.rows_in_use += 1;
        list.hosts.extend(row.hosts);
        list.delegations.extend(row.delegation);
        list.pools.extend(row.pool);
    }

    fn warn(&mut self, doubts: impl IntoIterator<Item = Doubt>, place: &Place) {
        doubts.into_iter().for_each(|(kind, cause)| self.repeats.warn(self.problems, kind, place, cause));
    }

    fn leave_out(&mut self, problem: Problem) {
        self.titles.push(problem);
        self.end_titles(0);
    }

    /// Takes all but the last `kept` of the lines that could have been a title for bad rows.
    fn end_titles(&mut self, kept: usize) {
        let bad = self.titles.len().saturating_sub(kept);
        self.list.bad_rows += bad;
        self.problems.extend(self.titles.drain(..bad));
    }

    fn finish(mut self) -> Result<List, Problem> {
        self.unmatched.take().filter(|_| self.table.is_none()).map_or(Ok(()), Err)?;
        self.titles.extend(std::mem::take(&mut self.lease_faults).into_values());
        self.titles.sort_by(|a, b| a.place.cmp(&b.place));
        self.end_titles(0);
        let Self { mut list, problems, last_lines, outside, sound_rows, .. } = self;
        let (whole, least) = (Place::file(&list.file), list.settings.min_rows);
        if sound_rows < least as usize {
            return Err(whole.error(format_args!(
                "`min_rows` is {least}, and the list has only {sound_rows} that can be read"
            )));
        }
        list.hosts.retain(|host| {
            let is_last = last_lines.get(&host.address).is_none_or(|last| *last == host.line);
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
        problems.extend((outside.count > 0).then(|| {
            list.place(outside.first).warning(match outside.count {
                1 => "this row is outside every served zone, and is ignored".into(),
                count => {
                    format!("{count} rows, from this one on, are outside every served zone, and are ignored")
                }
            })
        }));
        if let Some(table) = self.table.filter(|_| list.rows_in_use + list.bad_rows + outside.count == 0) {
            let headings = columns::quoted(table.headings.iter().map(String::as_str));
            problems.push(list.place(table.line).warning(match (list.size.rows, self.unwanted) {
                (0, _) => "the list has no rows".into(),
                (rows, unwanted) if rows == unwanted => "`only` passes over every row of the list".into(),
                _ => format!(
                    "no row gives a record; if the wrong ones are read, {ADVICE}; the headings are {headings}"
                ),
            }));
        }
        Ok(list)
    }
}

/// Whether a line that cannot be read names no host. A title can show a subnet, and have any words beside it.
fn could_be_title(cells: &Cells<'_>) -> bool {
    let is_host = |text: &str| text.contains('.') && cells::check_template(text).is_ok();
    match (cells.columns.location(cells.sheet), cells.get(Column::Name).or(cells.get(Column::Servers))) {
        (Some(_), Some(_)) => false,
        (None, name) => !name.is_some_and(is_host),
        // It may be a row with another separator.
        (Some(location), None) => {
            let words: Vec<_> =
                location.split([' ', '\t', ';', ',', '|']).filter(|word| !word.is_empty()).collect();
            let is_subnet =
                |prefix: IpNet| prefix == prefix.trunc() && prefix.prefix_len() < prefix.max_prefix_len();
            let has_only_a_host = matches!(words[..], [_, name] if is_host(name));
            words
                .iter()
                .find_map(|word| parse_interface(word))
                .is_none_or(|prefix| is_subnet(prefix) && !has_only_a_host)
        }
    }
}
