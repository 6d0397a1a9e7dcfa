//! Seeded histories of one zone on virtual time, with the real timer, the real export and the nodes' real checks.
//!
//! For its first weeks a history has random faults. No answer may be bogus at any moment, and once the faults are
//! over, the rollover must end.

mod history;
pub(super) mod key_host;
mod parent;
mod resolvers;
mod scenario;

use std::collections::BTreeMap;

use rstest::rstest;

use self::history::{Failure, History};
use self::scenario::Scenario;
use crate::files::parallel::parallel_map;
use crate::keys::safeguard::Safeguard;

/// `NIBBLED_HISTORIES=100000` runs more histories, and `NIBBLED_HISTORIES=77..78` prints the events of a single one.
fn seeds(default: u64) -> Vec<u64> {
    let asked = std::env::var("NIBBLED_HISTORIES").unwrap_or(default.to_string());
    let (first, end) = asked.split_once("..").unwrap_or(("0", &asked));
    (first.parse().unwrap()..end.parse().unwrap()).collect()
}

/// The seeds that fail, each with its failure.
fn failures(seeds: &[u64], without: Option<Safeguard>) -> Vec<(u64, Failure)> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let outcomes = parallel_map(seeds, threads, |&seed| {
        Safeguard::disable(without);
        let scenario = Scenario::new(seed);
        (scenario.story, History::new(scenario, seeds.len() == 1).run())
    });
    let mut counts = BTreeMap::<_, [usize; 3]>::new();
    for (story, outcome) in &outcomes {
        let column = match outcome {
            Ok(()) => 0,
            Err(Failure::Bogus(..)) => 1,
            Err(Failure::Unfinished) => 2,
        };
        counts.entry(*story).or_default()[column] += 1;
    }
    println!("without {without:?}: [valid, bogus, unfinished] by story: {counts:?}");
    seeds.iter().zip(outcomes).filter_map(|(seed, (_, outcome))| Some((*seed, outcome.err()?))).collect()
}

/// Histories that meet faults which are too rare for the first few hundred seeds.
const RARE: [u64; 8] = [5783, 16754, 17673, 27208, 35431, 58028, 70212, 94588];

#[rstest]
#[case::usual(seeds(600))]
#[case::rare(RARE.into())]
fn no_answer_is_ever_bogus_and_every_rollover_ends(#[case] seeds: Vec<u64>) {
    let failures = failures(&seeds, None);
    assert!(
        failures.is_empty(),
        "{} fail, such as {:#?}",
        failures.len(),
        &failures[..failures.len().min(12)]
    );
}

#[rstest]
fn an_answer_is_bogus_with_any_rule_taken_out(
    #[values(
        Safeguard::Evidence,
        Safeguard::Silence,
        Safeguard::NoWorse,
        Safeguard::NotEarly,
        Safeguard::Isolation
    )]
    rule: Safeguard,
) {
    let failures = failures(&seeds(150), Some(rule));
    assert!(failures.iter().any(|(_, failure)| matches!(failure, Failure::Bogus(..))));
}
