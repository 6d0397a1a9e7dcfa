//! The problems of a load, grouped by how much of the site each one affects.

use super::problem::{Problem, Problems};

#[derive(Debug, Default)]
pub struct Faults {
    /// Warnings, and errors that stop the whole site from loading: those in the configuration or
    /// the secrets that it names.
    pub general: Problems,
    /// Errors that affect only one customer list, one zone's file or keys, one client's API token, or the HTTP API.
    pub held_back: Problems,
    /// Errors that affect only one row of a customer list.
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

    /// The errors that affect more than one row.
    pub fn serious(&self) -> impl Iterator<Item = &Problem> {
        self.general.iter().chain(self.held_back.iter()).filter(|problem| problem.is_error)
    }

    /// Every problem. Row errors come first, since they can be many and matter least.
    pub fn all(&self) -> Problems {
        let mut all = Problems::default();
        all.extend(
            [&self.left_out, &self.general, &self.held_back].into_iter().flat_map(Problems::iter).cloned(),
        );
        all
    }
}
