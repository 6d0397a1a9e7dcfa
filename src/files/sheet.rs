//! Tables as spreadsheets save them: CSV with any usual separator, and perhaps a title above the header.

use std::io::{Cursor, SeekFrom};

use csv::{Position, ReaderBuilder, StringRecord};
use smallvec::SmallVec;

/// The header must be within this many rows of the top.
pub const MAX_TITLE_ROWS: usize = 50;
const SEPARATORS: [u8; 3] = [b',', b';', b'\t'];
/// After an unclosed quote, part of the text is read again. The total reread is limited to the first number times the
/// size of the text, plus the second number of octets.
const MAX_READINGS: (usize, usize) = (4, 16 << 20);

/// The values of one row's cells.
#[derive(Clone, Default)]
pub struct Record {
    text: String,
    /// Where in `text` each value ends.
    ends: SmallVec<[usize; 12]>,
}

impl Record {
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len()).map(|column| self.cell(column))
    }

    /// Empty if the row is too short.
    pub fn cell(&self, column: usize) -> &str {
        let Some(&end) = self.ends.get(column) else { return "" };
        &self.text[column.checked_sub(1).map_or(0, |before| self.ends[before])..end]
    }

    /// About how many octets it takes in memory.
    pub fn size(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    fn fill(&mut self, cells: &StringRecord) {
        self.text.clear();
        self.ends.clear();
        for cell in cells {
            self.text.push_str(value(cell));
            self.ends.push(self.text.len());
        }
    }
}

/// The rows of a table, each with the line that it starts on.
pub struct Sheet<'t> {
    text: &'t str,
    separator: u8,
    reader: csv::Reader<Cursor<&'t [u8]>>,
    as_written: StringRecord,
    pub record: Record,
    /// The offset at which the current row starts, and its line number.
    start: usize,
    line: u32,
    /// How many octets have been read a second time.
    reread: usize,
}

impl<'t> Sheet<'t> {
    fn new(text: &'t str, separator: u8) -> Self {
        let mut builder = ReaderBuilder::new();
        let reader = builder
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(Cursor::new(text.as_bytes()));
        let (as_written, record) = Default::default();
        Self { text, separator, reader, as_written, record, start: 0, line: 1, reread: 0 }
    }

    /// Picks the separator that gives the earliest row accepted by `is_header`. Returns a sheet with that separator,
    /// positioned before its first row.
    pub fn with_header(text: &'t str, is_header: impl Fn(&Self) -> bool) -> Option<Self> {
        let found = SEPARATORS.into_iter().filter_map(|separator| {
            let mut sheet = Self::new(text, separator);
            (0..MAX_TITLE_ROWS)
                .any(|_| sheet.advance() && is_header(&sheet))
                .then_some((sheet.line, separator))
        });
        found.min_by_key(|(line, _)| *line).map(|(_, separator)| Self::new(text, separator))
    }

    /// The line and the cells of the likeliest header: the first of the rows with the most non-empty cells.
    pub fn widest_row(text: &'t str) -> Option<(u32, Vec<String>)> {
        let mut rows = Vec::new();
        for separator in SEPARATORS {
            let mut sheet = Self::new(text, separator);
            for _ in 0..MAX_TITLE_ROWS {
                if sheet.advance() {
                    rows.push((sheet.line, sheet.filled_cells().map(String::from).collect::<Vec<_>>()));
                }
            }
        }
        rows.into_iter().min_by_key(|(line, cells)| (std::cmp::Reverse(cells.len()), *line))
    }

    /// Moves to the next row, if there is one.
    pub fn advance(&mut self) -> bool {
        // Parsing cannot fail here, since the text is in memory and rows may have any width.
        let end = self.reader.position().byte() as usize;
        let has_row = self.reader.read_record(&mut self.as_written).unwrap_or(false);
        self.record.fill(&self.as_written);
        let bytes = self.text.as_bytes();
        // The reader counts the empty lines above a row as a part of it.
        let start = end + bytes[end..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        let breaks = bytes[self.start..start].iter().filter(|byte| **byte == b'\n').count();
        (self.start, self.line) = (start, self.line.saturating_add(breaks as u32));
        has_row
    }

    /// Recovers from an unclosed quote: the next row will start on the second line of the current row. Returns false
    /// once too much text has been reread.
    pub fn resume_at_next_line(&mut self) -> bool {
        let raw = self.raw();
        let first_line = raw.iter().position(|byte| *byte == b'\n').map_or(raw.len(), |end| end + 1);
        self.reread += raw.len() - first_line;
        let mut position = Position::new();
        position.set_byte((self.start + first_line) as u64);
        self.reread <= MAX_READINGS.0 * self.text.len() + MAX_READINGS.1
            && self.reader.seek_raw(SeekFrom::Start(position.byte()), position).is_ok()
    }

    /// The row as it is in the file, without its line end.
    fn raw(&self) -> &'t [u8] {
        self.text.as_bytes()[self.start..self.reader.position().byte() as usize].trim_ascii_end()
    }

    /// Whether the line starts with a `#` that is not in quotes.
    pub fn is_comment(&self) -> bool {
        self.raw().iter().find(|byte| **byte != b' ') == Some(&b'#')
    }

    pub fn separator(&self) -> char {
        self.separator.into()
    }

    /// The line that the row ends on.
    pub fn last_line(&self) -> u32 {
        self.line.saturating_add(self.raw().iter().filter(|byte| **byte == b'\n').count() as u32)
    }

    pub fn filled_cells(&self) -> impl Iterator<Item = &str> {
        self.cells().filter(|cell| !cell.is_empty())
    }

    pub fn line(&self) -> u32 {
        self.line
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.record.cells()
    }

    /// Empty if the row is too short.
    pub fn cell(&self, column: usize) -> &str {
        self.record.cell(column)
    }

    /// Whether this row has swallowed later lines because a quote is not closed at the end of its cell.
    pub fn has_unclosed_quote(&self) -> bool {
        let raw = self.raw();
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

/// A cell without the spaces around it, and without the quotes or `=` that make a spreadsheet treat it as text.
fn value(cell: &str) -> &str {
    fn trim(text: &str) -> &str {
        text.trim_matches(|c: char| c.is_whitespace() || ['\u{200b}', '\u{feff}', '\u{1a}'].contains(&c))
    }
    // Nearly all cells are plain.
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"{}.".contains(&byte);
    if cell.bytes().next().is_none_or(is_plain) && cell.bytes().next_back().is_none_or(is_plain) {
        return cell;
    }
    let cell = trim(cell);
    let quoted =
        cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|inner| inner.strip_suffix('"'));
    trim(quoted.or(cell.strip_prefix('\'')).unwrap_or(cell))
}
