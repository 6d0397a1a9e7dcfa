//! Follows the headers of a list, which can hold several tables.

use std::collections::HashMap;
use std::sync::Arc;

use super::columns::{self, Columns};
use super::odd_lines::is_like_address;
use super::row::Warning;
use super::row_filter::RowFilter;
use crate::config::list::{Column, ListSettings};
use crate::files::sheet::Sheet;

/// A header, and what it says of the rows below it.
pub struct Table {
    pub columns: Columns,
    pub filter: RowFilter,
    pub headings: Vec<String>,
    pub line: u32,
}

pub enum Line {
    /// The line is blank, is above the first header, or has an Infoblox row type that names no host.
    Nothing,
    Header(Vec<Warning>),
    Row(Arc<Table>),
}

#[derive(Default)]
pub struct Tables {
    /// The most recent usable header.
    pub last: Option<Arc<Table>>,
    /// The line of the first header that was skipped for lack of a column that `only` names, and the message for that.
    pub unmatched: Option<(u32, String)>,
    /// The last line that was not blank.
    last_line: u32,
    /// Infoblox puts all headers first, as `header-TYPE`, and starts each row with its type. Some types name no host.
    typed: HashMap<String, Option<Arc<Table>>>,
}

impl Tables {
    /// The error is why the list cannot be read.
    pub fn next(&mut self, sheet: &Sheet<'_>, settings: &ListSettings) -> Result<Line, String> {
        if self.last.is_none() || !self.typed.is_empty() {
            let first = sheet.cell(0).to_lowercase();
            if let Some(kind) = first.strip_prefix("header-") {
                return self.typed_header(kind, sheet, settings);
            }
            if let Some(table) = self.typed.get(&first) {
                return Ok(table.clone().map_or(Line::Nothing, Line::Row));
            }
        }
        if sheet.filled_cells().next().is_none() {
            return Ok(Line::Nothing);
        }
        let follows_blank = std::mem::replace(&mut self.last_line, sheet.last_line()) + 1 < sheet.line();
        let header = match &self.last {
            Some(table) => later_header(sheet, table, follows_blank, settings),
            None => Columns::find(sheet, settings),
        };
        let Some(columns) = header else { return Ok(self.last.clone().map_or(Line::Nothing, Line::Row)) };
        let mut named = settings.columns.iter().map(|(_, heading)| heading);
        match named.find(|heading| columns::position(sheet, heading).is_none()) {
            Some(heading) => Err(lacks("columns", heading, sheet)),
            None => self.start(sheet, columns, settings),
        }
    }

    /// Reads an Infoblox header. Each row type has its own columns, so a header may lack one that the settings name.
    fn typed_header(
        &mut self,
        kind: &str,
        header: &Sheet<'_>,
        settings: &ListSettings,
    ) -> Result<Line, String> {
        self.typed.insert(kind.into(), None);
        // A DHCP range's name is only a description, and a response policy rule names somebody else's host.
        let names_hosts = |columns: &Columns| {
            (columns.has(Column::Address) || columns.has(Column::Prefix))
                && !kind.starts_with("responsepolicy")
        };
        let Some(columns) = Columns::find(header, settings).filter(names_hosts) else {
            return Ok(Line::Nothing);
        };
        if let Some(heading) = RowFilter::new(header, &columns, settings).missing {
            let cause = lacks("only", &heading, header);
            let warning = (
                "row types that lack a column named in `only`",
                format!("{cause}; the rows of this type are not served"),
            );
            self.unmatched.get_or_insert((header.line(), cause));
            return Ok(Line::Header(vec![warning]));
        }
        let line = self.start(header, columns, settings)?;
        self.typed.insert(kind.into(), self.last.clone());
        Ok(line)
    }

    fn start(
        &mut self,
        header: &Sheet<'_>,
        mut columns: Columns,
        settings: &ListSettings,
    ) -> Result<Line, String> {
        if self.last.as_ref().is_some_and(|table| table.headings.iter().eq(header.cells())) {
            return Ok(Line::Header(Vec::new()));
        }
        let filter = RowFilter::new(header, &columns, settings);
        if let Some(fault) =
            filter.missing.as_ref().map(|heading| lacks("only", heading, header)).or(columns.fault.take())
        {
            return Err(fault);
        }
        let warnings = columns.warnings.drain(..).map(|cause| ("columns that are not read", cause)).collect();
        let headings = header.cells().map(String::from).collect();
        self.last = Some(Table { columns, filter, headings, line: header.line() }.into());
        Ok(Line::Header(warnings))
    }
}

/// Recognises a header below the first one. Matching words are not enough, because a customer can be called `ns` and
/// work in `Network`. The row must also follow a blank line, or have a heading in the column where `table` has its
/// addresses.
fn later_header(
    row: &Sheet<'_>,
    table: &Table,
    follows_blank: bool,
    settings: &ListSettings,
) -> Option<Columns> {
    let location = table.columns.location(&row.record);
    if row.is_comment() || location.map_or(!follows_blank, is_like_address) {
        return None;
    }
    let columns = Columns::find(row, settings)?;
    let has_heading_there =
        row.cells().enumerate().any(|(place, cell)| columns.is_read(place) && Some(cell) == location);
    (follows_blank || has_heading_there).then_some(columns)
}

fn lacks(key: &str, heading: &str, header: &Sheet<'_>) -> String {
    format!(
        "`{key}` names the column {heading:?}, but the headings are {}",
        columns::quoted(header.filled_cells())
    )
}
