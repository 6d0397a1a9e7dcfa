//! Takes tables out of a configuration or rewrites them, and leaves every other line as it is.

use std::ops::Range;

use toml::de::DeTable;

use super::quoted;
use crate::files::{Place, Problem, text};

pub struct Editor<'b> {
    bytes: &'b [u8],
    text: String,
    /// Where each line starts in `text`.
    starts: Vec<usize>,
    tables: Vec<TableText>,
    /// The lines to replace, counted from 0, and what takes their place.
    edits: Vec<(Range<usize>, String)>,
}

/// A table under a `[[header]]`.
struct TableText {
    lines: Range<usize>,
    /// Each key, and where its value is in the text.
    values: Vec<(String, Range<usize>)>,
}

impl<'b> Editor<'b> {
    pub fn new(bytes: &'b [u8]) -> Self {
        let text = text::decode(bytes.to_vec());
        let starts: Vec<_> = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let line_of = |at: usize| starts.partition_point(|start| *start <= at) - 1;
        let (document, mut tables) = (DeTable::parse(&text).ok(), Vec::new());
        let arrays = document
            .iter()
            .flat_map(|top| top.get_ref().values())
            .filter_map(|value| value.get_ref().as_array());
        for item in
            arrays.flat_map(|array| array.iter()).filter(|item| text[item.span().start..].starts_with("[["))
        {
            let pairs = item.get_ref().as_table().into_iter().flatten();
            let values: Vec<_> =
                pairs.map(|(key, value)| (key.get_ref().to_string(), value.span())).collect();
            let end = values.iter().map(|(_, span)| span.end - 1).max().unwrap_or(item.span().start);
            tables.push(TableText { lines: line_of(item.span().start)..line_of(end) + 1, values });
        }
        drop(document);
        Self { bytes, text, starts, tables, edits: Vec::new() }
    }

    fn table(&self, place: &Place) -> Result<&TableText, Problem> {
        let line = place.line.map_or(usize::MAX, |line| line as usize - 1);
        let table = self.tables.iter().find(|table| table.lines.contains(&line));
        table.ok_or_else(|| {
            place.error("only a table with a [[header]] of its own can be changed; edit this one by hand")
        })
    }

    fn offset(&self, line: usize) -> usize {
        self.starts.get(line).copied().unwrap_or(self.text.len())
    }

    fn line(&self, line: usize) -> &str {
        self.text[self.offset(line)..self.offset(line + 1)].trim()
    }

    /// Removes the table at `place`, with the blank line before it and the comments that end it.
    pub fn remove(&mut self, place: &Place) -> Result<(), Problem> {
        let Range { start, end } = self.table(place)?.lines;
        let after_comments = (end..).find(|line| !self.line(*line).starts_with('#')).unwrap_or(end);
        let end = if self.line(after_comments).is_empty() { after_comments } else { end };
        let start = start.checked_sub(1).filter(|above| self.line(*above).is_empty()).unwrap_or(start);
        self.edits.push((start..end, String::new()));
        Ok(())
    }

    /// Replaces the table at `place` with one duplicate for each of `values`, in which `key` is set to that value.
    pub fn repeat(&mut self, place: &Place, key: &str, values: &[String]) -> Result<(), Problem> {
        let table = self.table(place)?;
        let copy = |value: &String| self.rewritten(table, key, |_| quoted(value));
        self.edits.push((table.lines.clone(), values.iter().map(copy).collect::<Vec<_>>().join("\n")));
        Ok(())
    }

    /// Inserts `values` at the start of the list under `key`. The key is added if the table lacks it.
    pub fn add_to_list(&mut self, place: &Place, key: &str, values: &[String]) -> Result<(), Problem> {
        let (table, items) =
            (self.table(place)?, values.iter().map(|value| quoted(value)).collect::<Vec<_>>().join(", "));
        let longer = |old: &str| match old.strip_prefix('[') {
            Some(rest) if rest.starts_with('\n') => format!("[\n  {items},{rest}"),
            Some(rest) => format!("[{items}, {rest}"),
            None if old.is_empty() => format!("[{items}]"),
            None => format!("[{items}, {old}]"),
        };
        self.edits.push((table.lines.clone(), self.rewritten(table, key, longer)));
        Ok(())
    }

    /// The table's text with another value for `key`. `new` gets the old value's text, which is empty if there is none.
    fn rewritten(&self, table: &TableText, key: &str, new: impl Fn(&str) -> String) -> String {
        let (start, end) = (self.offset(table.lines.start), self.offset(table.lines.end));
        let ended = |text: &str| text.trim_end_matches('\n').to_owned() + "\n";
        match table.values.iter().find(|(own, _)| own == key) {
            Some((_, value)) => {
                self.text[start..value.start].to_owned()
                    + &new(&self.text[value.clone()])
                    + &ended(&self.text[value.end..end])
            }
            None => format!("{}{key} = {}\n", ended(&self.text[start..end]), new("")),
        }
    }

    /// The new file, in the encoding and with the line ends of the old one.
    pub fn finish(self) -> Vec<u8> {
        text::with_lines_replaced(self.bytes, &self.edits)
    }
}
