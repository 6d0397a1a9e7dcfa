//! Prints differences as lines or as JSON.

use serde::Serialize;

use crate::adopt::diff::{Counts, Difference};
use crate::cli::outcome::{Outcome, counted, say_json};

#[derive(Serialize)]
struct Report<'d> {
    same: bool,
    differences: &'d [Difference],
    counts: Counts,
}

pub fn print(differences: &[Difference], is_json: bool) -> Outcome {
    let counts = Counts::of(differences);
    if is_json {
        return say_json(&Report { same: differences.is_empty(), differences, counts });
    }
    differences.iter().try_for_each(|difference| say!("{difference}"))?;
    say_counts(differences)
}

pub fn say_counts(differences: &[Difference]) -> Outcome {
    let Counts { addresses, prefixes, names, zones } = Counts::of(differences);
    match differences {
        [] => say!("No answer differs."),
        _ => say!(
            "The answers differ for {}, {}, {} and {}.",
            counted(addresses, "address"),
            counted(prefixes, "prefix"),
            counted(names, "name"),
            counted(zones, "zone")
        ),
    }
}
