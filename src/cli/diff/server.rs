//! `nibbled diff --server`.

use std::collections::BTreeMap;

use serde::Serialize;

use super::report::say_counts;
use crate::adopt::diff::server::{Comparer, Comparison, Step};
use crate::adopt::diff::{Counts, Difference};
use crate::adopt::old::OldServer;
use crate::cli::keys::zones::some_of;
use crate::cli::outcome::{Failure, Outcome, counted, say_json};
use crate::cli::progress::Progress;
use crate::dns::{Name, Time};
use crate::site::{Site, Zone};

/// How many questions without an answer are named.
const MAX_SHOWN: usize = 20;
/// A comparison that will take longer than this prints an estimate first.
const LONG_MINUTES: u64 = 2;

#[derive(Serialize)]
struct Report<'c> {
    same: bool,
    differences: &'c [Difference],
    counts: Counts,
    #[serde(flatten)]
    comparison: &'c Comparison,
    other_keys: Vec<String>,
}

pub fn run(site: &Site, zones: &[&Zone], server: &OldServer, is_json: bool) -> Outcome {
    let progress = Progress::new();
    let on_step = &|step: Step<'_>| match step {
        Step::Transferring(apex) => progress.show(format!("transferring {apex}")),
        Step::Planned(all) => progress.pause(|| tell_if_long(all, server)),
        Step::Asking(done, all) => progress.count("asked", done, all, "question"),
    };
    let comparison = Comparer { site, server, now: Time::now(), on_step }.compare(zones);
    drop(progress);
    let Comparison { differences, unknown, other_keys, .. } = &comparison;
    let same = differences.is_empty() && *unknown == 0;
    if is_json {
        let other_keys = other_keys.iter().map(Name::to_string).collect();
        say_json(&Report {
            same,
            differences,
            counts: Counts::of(differences),
            comparison: &comparison,
            other_keys,
        })?;
    } else {
        print(&comparison, server)?;
    }
    if !other_keys.is_empty() {
        tell!(
            "warning: {} signs with keys that this site lacks: {}. If the parent has a DS, run `nibbled keys import` before the cut-over.",
            server.address(),
            some_of(other_keys)
        );
    }
    if same { Ok(()) } else { Err(Failure::Told) }
}

fn tell_if_long(questions: usize, server: &OldServer) {
    let minutes = server.time_for(questions).as_secs().div_ceil(60);
    if minutes > LONG_MINUTES {
        tell!(
            "note: {questions} questions take about {minutes} minutes at this rate; raise --rate to go faster, or compare fewer zones with --zone"
        );
    }
}

fn print(comparison: &Comparison, server: &OldServer) -> Outcome {
    let Comparison { differences, transferred, asked, unknown, unanswered, not_transferred, .. } = comparison;
    differences.iter().try_for_each(|difference| say!("{difference}"))?;
    for question in unanswered.iter().take(MAX_SHOWN) {
        say!("{} {}: unknown: {}", question.subject, question.rtype, question.cause)?;
    }
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    not_transferred.iter().for_each(|unseen| by_cause.entry(&unseen.cause).or_default().push(unseen.zone));
    for (cause, zones) in &by_cause {
        say!("No transfer of {}: {cause}.", some_of(zones))?;
    }
    if !by_cause.is_empty() {
        say!(
            "Without a transfer, glue was not compared, and records that exist only on the server were not found (except IPv4 PTR records)."
        )?;
    }
    let (rrsets, questions) = (counted(*transferred, "RRset"), counted(*asked, "question"));
    say!("Compared with {}: {rrsets} by transfer, and {questions}.", server.address())?;
    if *unknown > 0 {
        say!(
            "The answer is unknown for {}, so the comparison is not complete.",
            counted(*unknown, "question")
        )?;
    }
    if differences.is_empty() && *unknown > 0 { Ok(()) } else { say_counts(differences) }
}
