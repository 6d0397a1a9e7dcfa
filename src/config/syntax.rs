//! Recovers from TOML syntax errors, so that one run can report them all.
//!
//! The parser's own recovery drops or misplaces whatever follows a broken line. So each statement is parsed alone, and
//! a broken statement is reported and replaced with a valid one that has the same number of lines.

use std::collections::BTreeMap;

use toml::de::{DeTable, Error};
use toml_parser::lexer::Token;
use toml_parser::lexer::TokenKind::{
    self, Atom, Comment, Eof, LeftCurlyBracket, LeftSquareBracket, MlBasicString, MlLiteralString, Newline,
    RightCurlyBracket, RightSquareBracket, Whitespace,
};

use crate::files::lookalike::Lookalike;

pub const MAX_ERRORS: usize = 100;
/// A placeholder value. It is valid TOML (a time of day), but no key accepts it.
const NO_VALUE: &str = "00:00:00";

/// A document with its syntax errors taken out.
pub struct Repaired {
    /// Valid TOML with the same line numbers, unless there were too many errors.
    pub text: String,
    /// The cause, by line.
    pub errors: BTreeMap<u32, String>,
    /// The lines on which a placeholder replaced a broken statement. No other problem is reported for these lines.
    pub replaced_lines: Vec<u32>,
}

/// A key with its value, a table's header, or a line with neither.
struct Statement {
    line: u32,
    text: String,
}

impl Repaired {
    pub fn new(text: &str) -> Self {
        let mut repaired = Self { text: String::new(), errors: BTreeMap::new(), replaced_lines: Vec::new() };
        let (mut statements, mut rest, mut line) = (Vec::new(), text, 1);
        while !rest.is_empty() && !repaired.is_full() {
            let (own, after) = rest.split_at(statement_len(rest));
            let mut statement = Statement { line, text: own.into() };
            repaired.repair(&mut statement);
            statements.push(statement);
            (rest, line) = (after, line + line_ends(own));
        }
        while !repaired.is_full() && repaired.remove_clashes(&mut statements) {}
        repaired
    }

    pub fn is_full(&self) -> bool {
        self.errors.len() >= MAX_ERRORS
    }

    fn report(&mut self, line: u32, cause: String) {
        if !self.is_full() {
            self.errors.entry(line).or_insert(cause);
        }
    }

    fn repair(&mut self, statement: &mut Statement) {
        let Err(error) = DeTable::parse(&statement.text) else { return };
        let plain = Lookalike::replace_all(&statement.text);
        let remaining = DeTable::parse(&plain).err();
        let mut blamed = lookalikes(&statement.text, |kind| kind == Atom);
        if blamed.is_empty() && remaining.is_none() {
            // A curly quote that should have closed a string.
            blamed = lookalikes(&statement.text, |kind| kind != Comment);
        }
        if blamed.is_empty() {
            let key = match first_word(&statement.text) {
                ("", key, after) if after.starts_with('=') && !key.is_empty() => format!("{key}: "),
                _ => String::new(),
            };
            self.report(statement.line_at(start(&error)), key + error.message());
        }
        for (at, lookalike) in blamed {
            self.report(statement.line_at(at), format!("the line has {lookalike}"));
        }
        statement.text = plain;
        if remaining.is_some() {
            self.replace(statement, stand_in(statement));
        }
    }

    /// Removes the statements that are valid alone but not together, such as a key given twice.
    /// Returns whether it changed any.
    fn remove_clashes(&mut self, statements: &mut [Statement]) -> bool {
        let mut starts = Vec::new();
        self.text.clear();
        for statement in statements.iter() {
            starts.push(self.text.len());
            self.text += &statement.text;
        }
        let mut has_changed = false;
        let mut errors = DeTable::parse_recoverable(&self.text).1;
        errors.sort_by_key(start);
        for error in errors {
            let index = starts.partition_point(|own| *own <= start(&error)).saturating_sub(1);
            let key = self.text.get(error.span().unwrap_or_default()).unwrap_or_default();
            let (cause, text) = (format!("`{key}`: {}", error.message()), statements[index].text.clone());
            if text.trim_start().starts_with('[') {
                for same in statements[index..].iter_mut().filter(|later| later.text == text) {
                    self.report(same.line, cause.clone());
                    has_changed |= self.replace(same, unread_table(same));
                }
                // The parser has lost the earlier table, so its later errors may be false.
                break;
            }
            self.report(statements[index].line, cause);
            has_changed |= self.replace(&mut statements[index], String::new());
        }
        has_changed
    }

    /// Replaces the statement's text, keeping its line count. Returns whether the text changed.
    fn replace(&mut self, statement: &mut Statement, stand_in: String) -> bool {
        self.replaced_lines.push(statement.line);
        let text = stand_in + &"\n".repeat(line_ends(&statement.text) as usize);
        std::mem::replace(&mut statement.text, text) != statement.text
    }
}

impl Statement {
    /// An error at the very end belongs to the last line that is more than a comment.
    fn line_at(&self, offset: usize) -> u32 {
        let is_filler = |kind| matches!(kind, Comment | Whitespace | Newline | Eof);
        let last = tokens(&self.text).filter(|token| !is_filler(token.kind())).last();
        let offset = last.map_or(offset, |token| offset.min(token.span().start()));
        self.line + line_ends(self.text.get(..offset).unwrap_or_default())
    }
}

fn start(error: &Error) -> usize {
    error.span().unwrap_or_default().start
}

fn line_ends(text: &str) -> u32 {
    text.matches('\n').count() as u32
}

fn tokens(text: &str) -> impl Iterator<Item = Token> {
    toml_parser::Source::new(text).lex()
}

/// The first lookalike character on each line, looking only in tokens whose kind `counts` accepts.
fn lookalikes(text: &str, counts: impl Fn(TokenKind) -> bool) -> Vec<(usize, Lookalike)> {
    let (mut found, mut is_named) = (Vec::new(), false);
    for token in tokens(text) {
        let span = token.span().start()..token.span().end();
        is_named &= token.kind() != Newline;
        if counts(token.kind()) && !is_named && found.len() < MAX_ERRORS {
            let first = text.get(span.clone()).and_then(|own| Lookalike::all_in(own).next());
            found.extend(first.map(|(at, lookalike)| (span.start + at, lookalike)));
            is_named = first.is_some();
        }
    }
    found
}

/// The length of the first statement: up to the first line end outside brackets. If a bracket is never closed, the
/// statement ends before the next line that looks like the start of a statement.
fn statement_len(text: &str) -> usize {
    let mut depth = 0_usize;
    for token in tokens(text) {
        let (span, kind) = (token.span(), token.kind());
        match kind {
            LeftSquareBracket | LeftCurlyBracket => depth += 1,
            RightSquareBracket | RightCurlyBracket => depth = depth.saturating_sub(1),
            MlBasicString | MlLiteralString if span.end() == text.len() => break,
            Newline if depth == 0 && text[..span.end()].ends_with('\n') => return span.end(),
            Eof if depth == 0 => return text.len(),
            _ => {}
        }
    }
    let mut lines = text.split_inclusive('\n');
    let first = lines.next().into_iter();
    first.chain(lines.take_while(|line| !starts_statement(line))).map(str::len).sum()
}

fn is_in_key(character: char) -> bool {
    character.is_ascii_alphanumeric() || "_-".contains(character)
}

/// A line's first bare word, and what is before and after it.
fn first_word(line: &str) -> (&str, &str, &str) {
    let (before, rest) = line.split_at(line.find(is_in_key).unwrap_or(line.len()));
    let (word, after) = rest.split_at(rest.find(|character| !is_in_key(character)).unwrap_or(rest.len()));
    (before.trim(), word, after.trim())
}

fn starts_statement(line: &str) -> bool {
    let (before, _, after) = first_word(line);
    matches!((before, after.chars().next()), ("", Some('=')) | ("[" | "[[", Some(']')))
}

/// A valid replacement for a broken statement. It keeps the key or the table header, so that the key is not also
/// reported as missing and the keys that follow stay in the right table.
fn stand_in(statement: &Statement) -> String {
    let (before, word, after) = first_word(statement.text.lines().next().unwrap_or_default());
    let is_header = before.starts_with('[') || after.starts_with(']');
    match is_header {
        false if word.is_empty() || !before.is_empty() => String::new(),
        false => format!("{word} = {NO_VALUE}"),
        true if word.is_empty() => unread_table(statement),
        true if before.starts_with("[[") || after.starts_with("]]") => format!("[[{word}]]"),
        true => format!("[{word}]"),
    }
}

/// The header of a table that nothing reads.
fn unread_table(statement: &Statement) -> String {
    format!("['line {}']", statement.line)
}
