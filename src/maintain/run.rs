//! One run of the timer, over all zones.

use super::evidence::Evidence;
use super::report::{Renewal, Report};
use super::zone_task::ZoneTask;
use super::{decision, renewal};
use crate::dns::{Name, Time};
use crate::files::{Problem, Problems};
use crate::keys::export::sign::{Terms, presign};
use crate::keys::export::target::Entry;
use crate::keys::folder::Step;
use crate::keys::key::Key;
use crate::keys::keyring::Keyring;
use crate::keys::safeguard::Safeguard;
use crate::keys::schedule::Schedule;
use crate::verify::observation::Observation;

/// The clock, the network and the files.
pub trait Surroundings {
    fn now(&self) -> Time;

    /// One sighting for each of these zones.
    fn look(&self, duties: &[&ZoneTask<'_>]) -> Vec<Observation>;

    /// Writes one step to the key files. Returns a key that it made.
    fn apply(&mut self, zone: &Name, step: &Step) -> Result<Option<Key>, Problem>;

    /// The zone's keys as the export has them, if that is sound.
    fn exported(&self, zone: &Name) -> Option<Keyring>;

    fn has_export(&self) -> bool;

    /// Whether the export has every secret that the site names, and nothing of a zone that was removed.
    fn is_export_tidy(&self) -> bool;

    /// Writes these zones, and tidies up. Returns how many were written.
    fn export(&mut self, entries: &[Entry], problems: &mut Problems) -> usize;
}

/// A zone that may be exported.
pub struct Candidate<'a> {
    pub duty: &'a ZoneTask<'a>,
    pub keyring: Keyring,
    pub terms: Terms,
}

/// `signed_zones` is how many the site has, with those that did not load and so have no duty.
pub fn run(duties: &[ZoneTask<'_>], signed_zones: usize, around: &mut impl Surroundings) -> Report {
    let start = around.now();
    let mut asked = with_exports(duties, around);
    let is_behind =
        |(duty, old): &(&ZoneTask<'_>, Option<Keyring>)| renewal::is_behind(duty, old.as_ref(), start);
    let mut is_due = !around.is_export_tidy();
    if !is_due && !asked.iter().any(is_behind) {
        asked.retain(|(duty, _)| !duty.is_at_rest(start));
    }
    let sightings = around.look(&asked.iter().map(|(duty, _)| *duty).collect::<Vec<_>>());

    let (mut report, mut candidates) = (Report { now: around.now(), ..Report::default() }, Vec::new());
    let mut unchecked = Vec::new();
    for ((duty, old), observation) in asked.iter().zip(&sightings) {
        let evidence = Evidence::new(observation, duty.margins.delay);
        match tend(duty, old.as_ref(), &evidence, around, &mut report) {
            Ok(Some(candidate)) => {
                is_due |= !renewal::is_current(duty, &candidate.keyring, old.as_ref(), &candidate.terms);
                unchecked.extend((old.is_some() && evidence.served().next().is_none()).then_some(duty.apex));
                candidates.push(candidate);
            }
            Ok(None) => {}
            Err(why) => {
                let left =
                    if duty.is_exported { "its export is left as it is" } else { "do not copy its keys" };
                report.faults.entry(format!("{left}: {why}")).or_default().push(duty.apex);
            }
        }
    }
    if is_due {
        export(candidates, signed_zones, around, &mut report);
    }
    if !unchecked.is_empty() && matches!(report.renewal, Renewal::Done { .. }) {
        report.notes.insert("no node answers, so the export is renewed without that check".into(), unchecked);
    }
    report
}

/// Renews the export if it is due, and takes no step. It is renewed for every zone or for none, and never with keys that the
/// nodes have moved on from.
pub fn renew(duties: &[ZoneTask<'_>], signed_zones: usize, around: &mut impl Surroundings) -> Report {
    let (asked, mut report) =
        (with_exports(duties, around), Report { now: around.now(), ..Report::default() });
    if around.is_export_tidy()
        && !asked.iter().any(|(duty, old)| renewal::is_behind(duty, old.as_ref(), report.now))
    {
        return report;
    }
    let sightings = around.look(&duties.iter().collect::<Vec<_>>());
    let (now, mut candidates) = (around.now(), Vec::new());
    for ((duty, old), observation) in asked.iter().zip(&sightings) {
        let evidence = Evidence::new(observation, duty.margins.delay);
        let terms = || renewal::terms(duty, &duty.keyring, old.as_ref(), &evidence, now);
        match decision::objection(duty, &evidence, now).map_or_else(terms, Err) {
            Ok(terms) => candidates.push(Candidate { duty, keyring: duty.keyring.clone(), terms }),
            Err(why) => report
                .faults
                .entry(format!("its export is left as it is: {why}"))
                .or_default()
                .push(duty.apex),
        }
    }
    if report.faults.is_empty() {
        export(candidates, signed_zones, around, &mut report);
    }
    report
}

/// Each duty, with its zone's keys as the export has them.
fn with_exports<'d, 's>(
    duties: &'d [ZoneTask<'s>],
    around: &impl Surroundings,
) -> Vec<(&'d ZoneTask<'s>, Option<Keyring>)> {
    duties
        .iter()
        .map(|duty| (duty, duty.is_exported.then(|| around.exported(&duty.apex)).flatten()))
        .collect()
}

/// Takes a zone's steps. The error says why it must be left alone.
fn tend<'a>(
    duty: &'a ZoneTask<'a>,
    old: Option<&Keyring>,
    evidence: &Evidence<'_>,
    around: &mut impl Surroundings,
    report: &mut Report,
) -> Result<Option<Candidate<'a>>, String> {
    let (apex, now) = (duty.apex, report.now);
    let course = decision::decide(duty, evidence, now)?;
    let terms =
        duty.is_exported.then(|| renewal::terms(duty, &course.mended, old, evidence, now)).transpose()?;
    let written =
        Schedule::after(apex, course.margins, &duty.keyring, &course.steps, |step| around.apply(&apex, step));
    let mut keyring = course.mended;
    if let Some(schedule) = report.problems.keep(written) {
        course.notes.into_iter().for_each(|note| report.notes.entry(note).or_default().push(apex));
        report.tasks.extend(course.task);
        keyring = schedule.keyring.clone();
        report.changed.extend((!course.steps.is_empty()).then_some(schedule));
    }
    course.fault.into_iter().for_each(|fault| report.faults.entry(fault).or_default().push(apex));
    Ok(terms.map(|terms| Candidate { duty, keyring, terms }))
}

/// Exports the zones that can be. A first export has every zone or is not written.
pub fn export(
    candidates: Vec<Candidate<'_>>,
    signed_zones: usize,
    around: &mut impl Surroundings,
    report: &mut Report,
) {
    let mut entries = Vec::new();
    for Candidate { duty, keyring, terms } in candidates {
        match presign(&keyring, &duty.written, terms) {
            Ok(presigned) => entries.push(Entry { apex: duty.apex, keyring, presigned }),
            Err(cause) => report.refused.entry(cause).or_default().push(duty.apex),
        }
    }
    if entries.len() < signed_zones && !(around.has_export() && Safeguard::Isolation.is_on()) {
        report.renewal = Renewal::Withheld;
        return;
    }
    let zones = around.export(&entries, &mut report.problems);
    if let Some(until) = entries.iter().map(|entry| entry.presigned.until).min().filter(|_| zones > 0) {
        report.renewal = Renewal::Done { zones, until };
    }
}
