//! How a command fails, and how it prints problems.

use std::collections::HashSet;
use std::io;

use serde::Serialize;

use crate::files::faults::Faults;
use crate::files::{Problem, Problems};

/// Why a command ends with status 1.
pub enum Failure {
    Untold(Problem),
    /// The causes have been printed already, or the output pipe is closed.
    Told,
}

pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub fn tell(&self) {
        match self {
            Self::Untold(problem) if problem.place.is_some() => tell!("{problem}"),
            Self::Untold(problem) => tell!("nibbled: {problem}"),
            Self::Told => {}
        }
    }

    /// Prints this failure, and returns a new failure that states the consequence, such as "nothing was changed".
    pub fn and_so(self, result: &str) -> Self {
        self.tell();
        failure(result)
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Untold(problem)
    }
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        if cause.kind() == io::ErrorKind::BrokenPipe { Self::Told } else { failure(cause) }
    }
}

pub fn failure(cause: impl std::fmt::Display) -> Failure {
    Problem::new(cause).into()
}

/// Prints the problems, and fails if one is an error.
pub fn settle<T>(value: Option<T>, problems: &Problems) -> Outcome<T> {
    problems.iter().for_each(|problem| tell!("{problem}"));
    value.filter(|_| problems.errors() == 0).ok_or(Failure::Told)
}

/// Runs work that collects problems, and then does as [`settle`].
pub fn settled<T>(work: impl FnOnce(&mut Problems) -> Option<T>) -> Outcome<T> {
    let mut problems = Problems::default();
    settle(work(&mut problems), &problems)
}

/// Prints the problems of a load. Fails only if there is no value, or an error leaves no site to serve.
pub fn go_on<T>(value: Option<T>, faults: &Faults) -> Outcome<T> {
    go_on_after(&Problems::default(), value, faults)
}

/// As [`go_on`], but skips each warning whose cause is in `told`, which has been printed already.
pub fn go_on_after<T>(told: &Problems, value: Option<T>, faults: &Faults) -> Outcome<T> {
    let (told, all): (HashSet<_>, _) = (told.iter().map(|problem| &problem.cause).collect(), faults.all());
    let news = all.iter().filter(|problem| problem.is_error || !told.contains(&problem.cause));
    news.for_each(|problem| tell!("{problem}"));
    value.filter(|_| faults.general.errors() == 0).ok_or(Failure::Told)
}

pub fn say_json(result: &impl Serialize) -> Outcome {
    say!("{}", serde_json::to_string_pretty(result).map_err(failure)?)
}

/// "1 zone", "2 zones", "2 prefixes".
pub fn counted(count: usize, noun: &str) -> String {
    let plural = if noun.ends_with(['s', 'x']) { "es" } else { "s" };
    format!("{count} {noun}{}", if count == 1 { "" } else { plural })
}
