//! The problems of a load, by what each one costs.

use super::problem::{Problem, Problems};

#[derive(Debug, Default)]
pub struct Faults {
    /// Warnings, and the errors that leave no site to serve: those of the configuration and of the secrets that it names.
    pub general: Problems,
    /// Errors that cost one list, one zone's file or keys, one client's token, or the HTTP API.
    pub held_back: Problems,
    /// Errors that cost one row of a list.
    pub left_out: Problems,
}

impl Faults {
    /// Adds the errors and warnings of a zone's file or keys.
    pub fn of_part(&mut self, problems: &Problems) {
        for problem in problems.iter().cloned() {
            if problem.is_error { &mut self.held_back } else { &mut self.general }.push(problem);
        }
    }

    /// Adds the errors and warnings of a list's rows.
    pub fn of_rows(&mut self, problems: &Problems) {
        for problem in problems.iter().cloned() {
            if problem.is_error { &mut self.left_out } else { &mut self.general }.push(problem);
        }
    }

    /// The errors that cost more than a row.
    pub fn serious(&self) -> impl Iterator<Item = &Problem> {
        self.general.iter().chain(self.held_back.iter()).filter(|problem| problem.is_error)
    }

    /// All of them. Those of the rows come first, since they can be many and matter least.
    pub fn all(&self) -> Problems {
        let mut all = Problems::default();
        all.extend(
            [&self.left_out, &self.general, &self.held_back].into_iter().flat_map(Problems::iter).cloned(),
        );
        all
    }
}
