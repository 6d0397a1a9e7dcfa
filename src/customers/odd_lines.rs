//! Heuristics for the lines of a list that are not plain rows: headers, titles, comments and stray quotes.

use std::net::IpAddr;

use ipnet::IpNet;

use super::cells;
use super::columns::Columns;
use super::row::Cells;
use crate::config::list::Column;
use crate::dns::reverse::parse_interface;
use crate::files::sheet::Sheet;

/// Whether a cell starts with a digit or contains a colon, as an address does and a heading does not.
pub fn is_like_address(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) || cell.contains(':')
}

/// Whether a cell is an address, a prefix or a range.
pub fn starts_with_address(cell: &str) -> bool {
    cell.split(['-', '/']).next().is_some_and(|start| start.trim().parse::<IpAddr>().is_ok())
}

/// Whether the line is commented out. In a column that is read, a `#` in quotes counts too.
pub fn is_comment(sheet: &Sheet<'_>, columns: &Columns) -> bool {
    let is_read = [Column::Address, Column::Prefix, Column::Name].map(|column| columns.get(column));
    sheet.is_comment() || sheet.cell(0).starts_with('#') && is_read.contains(&Some(0))
}

/// Whether two stray quotes seem to have turned the rows between them into one valid cell.
pub fn has_swallowed_rows(sheet: &Sheet<'_>, columns: &Columns) -> bool {
    let separator = sheet.separator();
    let is_row = |line: &str| {
        let cell = |column| Some(line.split(separator).nth(columns.get(column)?)?.trim());
        [Column::Address, Column::Prefix, Column::Range].into_iter().filter_map(cell).any(starts_with_address)
            && [Column::Name, Column::Servers]
                .into_iter()
                .filter_map(cell)
                .any(|name| cells::check_template(name).is_ok())
    };
    // A cell that has swallowed a whole row contains all of that row's separators, whichever column it starts in.
    let holds_row = |cell: &str| {
        let is_wide = cell.matches(separator).count() + 1 >= columns.width;
        cell.contains('\n')
            && (is_wide && cell.split([separator, '\n']).any(starts_with_address) || cell.lines().any(is_row))
    };
    sheet.last_line() > sheet.line() && sheet.cells().any(holds_row)
}

/// Whether an unreadable line could be a title, because it names no host. A title can show a subnet with any words.
pub fn could_be_title(cells: &Cells<'_>) -> bool {
    let is_host = |text: &str| text.contains('.') && cells::check_template(text).is_ok();
    match (cells.columns.location(cells.record), cells.get(Column::Name).or(cells.get(Column::Servers))) {
        (Some(_), Some(_)) => false,
        (None, name) => !name.is_some_and(is_host),
        // The line may be a row that uses another separator.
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
