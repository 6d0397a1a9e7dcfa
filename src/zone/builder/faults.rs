//! The errors and warnings of one zone.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use crate::dns::rrset::Line;
use crate::dns::{NameRef, Rtype};
use crate::files::problem::MAX_ERRORS;
use crate::files::repeated_warnings::RepeatedWarnings;
use crate::files::{Place, Problems};

pub struct Faults<'p> {
    pub(super) files: Vec<Arc<Path>>,
    errors: usize,
    repeats: RepeatedWarnings,
    problems: &'p mut Problems,
}

impl<'p> Faults<'p> {
    /// `source` becomes file 0.
    pub fn new(source: &Path, problems: &'p mut Problems) -> Self {
        Self { files: vec![source.into()], errors: 0, repeats: RepeatedWarnings::default(), problems }
    }

    pub fn add_file(&mut self, path: &Path) -> u16 {
        self.files.push(path.into());
        (self.files.len() - 1) as u16
    }

    pub fn file_count(&self) -> usize {
        self.files.len()
    }

    pub(super) fn place(&self, line: Line) -> Place {
        Place {
            file: self.files[usize::from(line.file)].clone(),
            line: Some(line.number).filter(|n| *n != 0),
        }
    }

    pub fn error(&mut self, line: Line, cause: impl Display) {
        self.errors += 1;
        match self.errors {
            ..=MAX_ERRORS => self.problems.push(self.place(line).error(cause)),
            errors if errors == MAX_ERRORS + 1 => {
                self.problems
                    .push(self.place(line).error("too many errors; the rest of the zone is not checked"));
            }
            _ => {}
        }
    }

    /// `kind` is a plural noun phrase for the line that sums up many such warnings.
    pub fn warn(&mut self, line: Line, kind: &'static str, cause: impl Display) {
        let place = self.place(line);
        self.repeats.warn(self.problems, kind, &place, cause);
    }

    pub fn leave_out(&mut self, line: Line, owner: NameRef<'_>, rtype: Rtype, fault: &str) {
        self.warn(
            line,
            "records that are left out",
            format_args!("{owner} {rtype}: {fault}; the record is left out"),
        );
    }

    pub(super) fn has_errors(&self) -> bool {
        self.errors > 0
    }

    pub fn has_given_up(&self) -> bool {
        self.errors > MAX_ERRORS
    }

    pub fn sum_up(self) {
        self.repeats.sum_up(self.problems);
    }
}
