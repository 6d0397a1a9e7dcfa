//! Tables as spreadsheets save them: CSV with any usual separator, and perhaps a title above the header.

use csv::{ReaderBuilder, StringRecord};

/// The header must be among the first so many rows.
pub const MAX_TITLE_ROWS: usize = 50;
const SEPARATORS: [u8; 3] = [b',', b';', b'\t'];

/// The rows of a table from its header on, each with the line that it starts on.
pub struct Sheet<'t> {
    text: &'t str,
    separator: u8,
    reader: csv::Reader<&'t [u8]>,
    record: StringRecord,
    /// Where the last row starts, and on which line.
    start: usize,
    line: u32,
}

impl<'t> Sheet<'t> {
    /// Moves to the first row that `is_header` accepts under any separator.
    pub fn at_header(text: &'t str, is_header: impl Fn(&Self) -> bool) -> Option<Self> {
        let found = SEPARATORS.into_iter().filter_map(|separator| {
            let reader = ReaderBuilder::new()
                .delimiter(separator)
                .has_headers(false)
                .flexible(true)
                .from_reader(text.as_bytes());
            let mut sheet = Self { text, separator, reader, record: StringRecord::new(), start: 0, line: 1 };
            (0..MAX_TITLE_ROWS).any(|_| sheet.advance() && is_header(&sheet)).then_some(sheet)
        });
        found.min_by_key(|sheet| sheet.line)
    }

    /// Moves to the next row, if there is one.
    pub fn advance(&mut self) -> bool {
        // Reading text in memory, with rows of any width, has no errors.
        let end = self.reader.position().byte() as usize;
        let has_row = self.reader.read_record(&mut self.record).unwrap_or(false);
        let bytes = self.text.as_bytes();
        // The reader counts the empty lines above a row as a part of it.
        let start = end + bytes[end..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        let breaks = bytes[self.start..start].iter().filter(|byte| **byte == b'\n').count();
        (self.start, self.line) = (start, self.line.saturating_add(breaks as u32));
        has_row
    }

    pub fn line(&self) -> u32 {
        self.line
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.record.iter().map(value)
    }

    /// Empty if the row is too short.
    pub fn cell(&self, column: usize) -> &str {
        self.record.get(column).map_or("", value)
    }

    /// Whether a quote that is not closed where a cell ends has drawn later lines into this row.
    pub fn has_swallowed_rows(&self) -> bool {
        let raw = self.text.as_bytes()[self.start..self.reader.position().byte() as usize].trim_ascii_end();
        if !raw.contains(&b'\n') {
            return false;
        }
        let mut rest = raw;
        loop {
            let is_quoted = rest.starts_with(b"\"");
            // A doubled quote reads as the end of one quoted part and the start of the next.
            while let Some(inner) = rest.strip_prefix(b"\"") {
                let Some(quote) = inner.iter().position(|byte| *byte == b'"') else { return true };
                rest = &inner[quote + 1..];
            }
            let end = rest.iter().position(|byte| *byte == self.separator);
            if is_quoted && !rest[..end.unwrap_or(rest.len())].trim_ascii().is_empty() {
                return true;
            }
            let Some(end) = end else { return false };
            rest = &rest[end + 1..];
        }
    }
}

/// A cell without the blanks around it, and without the marks that make a spreadsheet treat it as text.
fn value(cell: &str) -> &str {
    fn trim(text: &str) -> &str {
        text.trim_matches(|c: char| c.is_whitespace() || ['\u{200b}', '\u{feff}', '\u{1a}'].contains(&c))
    }
    let cell = trim(cell);
    let quoted =
        cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|inner| inner.strip_suffix('"'));
    trim(quoted.or(cell.strip_prefix('\'')).unwrap_or(cell))
}
