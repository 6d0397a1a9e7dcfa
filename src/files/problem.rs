//! Errors and warnings in the form `file:line: cause`.

use std::fmt::{self, Write};
use std::path::Path;
use std::sync::Arc;

/// Longer causes are cut, since they can quote input of any size.
const MAX_CAUSE: usize = 1000;

/// A file, and a line in it if one is to blame.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub file: Arc<Path>,
    pub line: Option<u32>,
}

impl Place {
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self { file: path.as_ref().into(), line: None }
    }

    pub fn at(&self, line: u32) -> Self {
        Self { file: self.file.clone(), line: Some(line) }
    }

    pub fn error(&self, cause: impl fmt::Display) -> Problem {
        Problem { place: Some(self.clone()), ..Problem::new(cause) }
    }

    pub fn unreadable(&self, cause: impl fmt::Display) -> Problem {
        self.error(format_args!("cannot read: {cause}"))
    }

    pub fn warning(&self, cause: impl fmt::Display) -> Problem {
        Problem { is_error: false, ..self.error(cause) }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_plain(&self.file.to_string_lossy(), f)?;
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub place: Option<Place>,
    pub cause: String,
    /// An error stops the load; a warning does not.
    pub is_error: bool,
}

impl Problem {
    /// An error that no file is to blame for.
    pub fn new(cause: impl fmt::Display) -> Self {
        let mut cause = cause.to_string();
        if let Some((end, _)) = cause.char_indices().nth(MAX_CAUSE) {
            cause.replace_range(end.., "...");
        }
        Self { place: None, cause, is_error: true }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(place) = &self.place {
            write!(f, "{place}: ")?;
        }
        if !self.is_error {
            f.write_str("warning: ")?;
        }
        write_plain(&self.cause, f)
    }
}

/// Escapes control characters, so that quoted input cannot forge a log line or drive a terminal.
fn write_plain(text: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    text.chars()
        .try_for_each(|c| if c.is_control() { write!(f, "{}", c.escape_default()) } else { f.write_char(c) })
}

/// Everything that a load found, so that one run reports it all.
#[derive(Debug, Default)]
pub struct Problems {
    list: Vec<Problem>,
    errors: usize,
}

impl Problems {
    pub fn push(&mut self, problem: Problem) {
        self.errors += usize::from(problem.is_error);
        self.list.push(problem);
    }

    /// The value, or `None` with its problem noted.
    pub fn keep<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.push(problem)).ok()
    }

    pub fn errors(&self) -> usize {
        self.errors
    }

    /// Each problem once: zones that share a file would repeat its problems.
    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        let mut seen = std::collections::HashSet::new();
        self.list.iter().filter(move |problem| seen.insert(problem.to_string()))
    }
}

impl Extend<Problem> for Problems {
    fn extend<I: IntoIterator<Item = Problem>>(&mut self, problems: I) {
        problems.into_iter().for_each(|problem| self.push(problem));
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|problem| writeln!(f, "{problem}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_input_stays_on_one_line() {
        let problem = Place::file("a\n.zone").at(3).error("bad \x1b[2J\nforged");
        assert_eq!(problem.to_string(), "a\\n.zone:3: bad \\u{1b}[2J\\nforged");
    }
}
