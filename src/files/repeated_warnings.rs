//! Limits warnings of one kind, so that a mistake repeated on every line of a file does not bury the other warnings.

use std::fmt::Display;

use super::{Place, Problems};

/// How many warnings of one kind are shown.
const SHOWN: usize = 5;

/// For each kind of warning: its name, how often it occurred, and the place of the first one that was not shown.
#[derive(Default)]
pub struct RepeatedWarnings(Vec<(&'static str, usize, Option<Place>)>);

impl RepeatedWarnings {
    /// Warns, unless enough of this kind have been shown. `kind` is a plural, as in "3 more `kind`".
    pub fn warn(&mut self, problems: &mut Problems, kind: &'static str, place: &Place, cause: impl Display) {
        let at = self.0.iter().position(|(known, ..)| *known == kind).unwrap_or_else(|| {
            self.0.push((kind, 0, None));
            self.0.len() - 1
        });
        let (_, count, first_unshown) = &mut self.0[at];
        *count += 1;
        if *count <= SHOWN {
            problems.push(place.warning(cause));
        } else {
            first_unshown.get_or_insert_with(|| place.clone());
        }
    }

    /// Adds a warning for each kind that says how many more were not shown.
    pub fn sum_up(self, problems: &mut Problems) {
        for (kind, count, place) in self.0 {
            let more = count.saturating_sub(SHOWN);
            problems.extend(
                place.map(|place| place.warning(format_args!("and {more} more {kind}, {count} in all"))),
            );
        }
    }
}
