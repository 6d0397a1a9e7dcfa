//! Errors and warnings in the form `file:line: cause`.

use std::collections::{HashMap, HashSet};
use std::fmt::{self, Write};
use std::path::Path;
use std::sync::Arc;

/// Longer causes are truncated, since they can quote input of any size.
const MAX_CAUSE: usize = 1000;
/// How many errors of one file are shown.
pub const MAX_ERRORS: usize = 100;

/// A file, and a line in it if one is to blame.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    /// An error stops the affected part from loading; a warning stops nothing.
    pub is_error: bool,
    /// How many errors this counts as. It is more than 1 only for the line that sums up the errors that are not shown.
    pub stands_for: usize,
}

impl Problem {
    /// Writes this to the server's log.
    pub fn log(&self) {
        if self.is_error { tracing::error!("{self}") } else { tracing::warn!("{self}") }
    }

    /// An error that no file is to blame for.
    pub fn new(cause: impl fmt::Display) -> Self {
        let mut cause = cause.to_string();
        if let Some((end, _)) = cause.char_indices().nth(MAX_CAUSE) {
            cause.replace_range(end.., "...");
        }
        Self { place: None, cause, is_error: true, stands_for: 1 }
    }

    /// A warning that no file is to blame for.
    pub fn warning(cause: impl fmt::Display) -> Self {
        Self { is_error: false, ..Self::new(cause) }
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

/// Untrusted text, which is printed with its control characters escaped.
pub struct Plain<'t>(pub &'t str);

impl fmt::Display for Plain<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_plain(self.0, f)
    }
}

/// Escapes what could forge a log line, drive a terminal or reorder the text around it.
fn write_plain(text: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let is_separator = |c| matches!(c, '\u{2028}' | '\u{2029}');
    let sets_direction = |c| matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().try_for_each(|c| match c.is_control() || is_separator(c) || sets_direction(c) {
        true => write!(f, "{}", c.escape_default()),
        false => f.write_char(c),
    })
}

/// Everything that a load found, so that one run reports it all.
#[derive(Debug, Default)]
pub struct Problems {
    list: Vec<Problem>,
    /// The text of each problem so far, to drop duplicates. Zones that share a file would otherwise
    /// repeat its problems.
    seen: HashSet<String>,
    errors: usize,
    /// For each file: its error count, and the index in `list` of its last entry. Past [`MAX_ERRORS`], that entry
    /// becomes the summary of the errors that are not shown.
    by_file: HashMap<Arc<Path>, (usize, usize)>,
}

impl Problems {
    /// Writes each problem to the server's log.
    pub fn log(&self) {
        self.iter().for_each(Problem::log);
    }

    pub fn push(&mut self, problem: Problem) {
        self.errors += if problem.is_error { problem.stands_for } else { 0 };
        let text = problem.to_string();
        if self.seen.contains(&text) {
            return;
        }
        if let Some(place) = problem.place.as_ref().filter(|_| problem.is_error) {
            let (count, last) = self.by_file.entry(place.file.clone()).or_default();
            let is_full = *count > MAX_ERRORS;
            *count += problem.stands_for;
            if is_full {
                let (summary, hidden) = (&mut self.list[*last], *count - MAX_ERRORS);
                (summary.cause, summary.stands_for) =
                    (format!("too many errors; {hidden} more are not shown"), hidden);
                return;
            }
            *last = self.list.len();
        }
        self.seen.insert(text);
        self.list.push(problem);
    }

    /// The value, or `None` with its problem noted.
    pub fn keep<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.push(problem)).ok()
    }

    pub fn errors(&self) -> usize {
        self.errors
    }

    /// Each problem once. A file has at most [`MAX_ERRORS`] errors here, followed by one that sums up the rest.
    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        self.list.iter()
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
        let problem = Place::file("a\u{2028}b").warning("\u{202e}moc.\u{2066}\u{2029}é");
        assert_eq!(problem.to_string(), r"a\u{2028}b: warning: \u{202e}moc.\u{2066}\u{2029}é");
    }

    #[test]
    fn a_file_s_errors_past_the_first_hundred_are_counted() {
        let (mut problems, mut passed_on) = (Problems::default(), Problems::default());
        problems.extend((1..=250).map(|line| Place::file("a").at(line).error("bad")));
        problems.push(Place::file("b").error("bad"));
        passed_on.extend(problems.iter().cloned());
        assert_eq!((passed_on.errors(), passed_on.iter().count()), (251, 102));
        assert!(
            passed_on
                .to_string()
                .ends_with("a:100: bad\na:101: too many errors; 150 more are not shown\nb: bad\n")
        );
    }
}
