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
pub trait Environment {
    fn now(&self) -> Time;

    /// Queries the nodes and the parent of each of these zones. Returns one observation for each zone.
    fn observe(&self, zone_tasks: &[&ZoneTask<'_>]) -> Vec<Observation>;

    /// Writes one step to the key files. Returns the new key, if the step creates one.
    fn apply(&mut self, zone: &Name, step: &Step) -> Result<Option<Key>, Problem>;

    /// The zone's keys in the current export, if they are valid.
    fn exported(&self, zone: &Name) -> Option<Keyring>;

    fn has_export(&self) -> bool;

    /// Whether the export has every secret that the site names, and nothing of a zone that was removed.
    fn is_export_tidy(&self) -> bool;

    /// Exports these zones, and removes obsolete files. Returns how many zones were written.
    fn export(&mut self, entries: &[Entry], problems: &mut Problems) -> usize;
}

/// A zone that may be exported.
pub struct Candidate<'a> {
    pub zone_task: &'a ZoneTask<'a>,
    pub keyring: Keyring,
    pub terms: Terms,
}

/// `signed_zones` counts all of the site's signed zones, including those that did not load and so have no task.
pub fn run(zone_tasks: &[ZoneTask<'_>], signed_zones: usize, surroundings: &mut impl Environment) -> Report {
    let start = surroundings.now();
    let mut asked = with_exports(zone_tasks, surroundings);
    let is_behind = |(zone_task, old): &(&ZoneTask<'_>, Option<Keyring>)| {
        renewal::is_behind(zone_task, old.as_ref(), start)
    };
    let mut is_due = !surroundings.is_export_tidy();
    if !is_due && !asked.iter().any(is_behind) {
        asked.retain(|(zone_task, _)| !zone_task.is_idle(start));
    }
    let observations =
        surroundings.observe(&asked.iter().map(|(zone_task, _)| *zone_task).collect::<Vec<_>>());

    let (mut report, mut candidates) = (Report { now: surroundings.now(), ..Report::default() }, Vec::new());
    let mut unchecked = Vec::new();
    for ((zone_task, old), observation) in asked.iter().zip(&observations) {
        let evidence = Evidence::new(observation, zone_task.margins.delay);
        match maintain_zone(zone_task, old.as_ref(), &evidence, surroundings, &mut report) {
            Ok(Some(candidate)) => {
                is_due |= !renewal::is_current(zone_task, &candidate.keyring, old.as_ref(), &candidate.terms);
                unchecked
                    .extend((old.is_some() && evidence.served().next().is_none()).then_some(zone_task.apex));
                candidates.push(candidate);
            }
            Ok(None) => {}
            Err(why) => {
                let left = if zone_task.is_exported {
                    "its export is left as it is"
                } else {
                    "do not copy its keys"
                };
                report.faults.entry(format!("{left}: {why}")).or_default().push(zone_task.apex);
            }
        }
    }
    if is_due {
        export(candidates, signed_zones, surroundings, &mut report);
    }
    if !unchecked.is_empty() && matches!(report.renewal, Renewal::Done { .. }) {
        report.notes.insert(
            "no node answers, so the export is renewed without checking it against the nodes".into(),
            unchecked,
        );
    }
    report
}

/// Renews the export if it is due, and takes no rollover step. The export is renewed for every zone or for none, and
/// never with keys that are behind those on the nodes.
pub fn renew(
    zone_tasks: &[ZoneTask<'_>],
    signed_zones: usize,
    surroundings: &mut impl Environment,
) -> Report {
    let (asked, mut report) =
        (with_exports(zone_tasks, surroundings), Report { now: surroundings.now(), ..Report::default() });
    if surroundings.is_export_tidy()
        && !asked.iter().any(|(zone_task, old)| renewal::is_behind(zone_task, old.as_ref(), report.now))
    {
        return report;
    }
    let observations = surroundings.observe(&zone_tasks.iter().collect::<Vec<_>>());
    let (now, mut candidates) = (surroundings.now(), Vec::new());
    for ((zone_task, old), observation) in asked.iter().zip(&observations) {
        let evidence = Evidence::new(observation, zone_task.margins.delay);
        let terms = || renewal::terms(zone_task, &zone_task.keyring, old.as_ref(), &evidence, now);
        match decision::objection(zone_task, &evidence, now).map_or_else(terms, Err) {
            Ok(terms) => candidates.push(Candidate { zone_task, keyring: zone_task.keyring.clone(), terms }),
            Err(why) => report
                .faults
                .entry(format!("its export is left as it is: {why}"))
                .or_default()
                .push(zone_task.apex),
        }
    }
    if report.faults.is_empty() {
        export(candidates, signed_zones, surroundings, &mut report);
    }
    report
}

/// Pairs each zone's task with the zone's keys in the current export.
fn with_exports<'d, 's>(
    zone_tasks: &'d [ZoneTask<'s>],
    surroundings: &impl Environment,
) -> Vec<(&'d ZoneTask<'s>, Option<Keyring>)> {
    zone_tasks
        .iter()
        .map(|zone_task| {
            (zone_task, zone_task.is_exported.then(|| surroundings.exported(&zone_task.apex)).flatten())
        })
        .collect()
}

/// Decides and writes one zone's steps. The error says why the zone must be left alone.
fn maintain_zone<'a>(
    zone_task: &'a ZoneTask<'a>,
    old: Option<&Keyring>,
    evidence: &Evidence<'_>,
    surroundings: &mut impl Environment,
    report: &mut Report,
) -> Result<Option<Candidate<'a>>, String> {
    let (apex, now) = (zone_task.apex, report.now);
    let decision = decision::decide(zone_task, evidence, now)?;
    let terms = zone_task
        .is_exported
        .then(|| renewal::terms(zone_task, &decision.reconciled, old, evidence, now))
        .transpose()?;
    let written = Schedule::after(apex, decision.margins, &zone_task.keyring, &decision.steps, |step| {
        surroundings.apply(&apex, step)
    });
    let mut keyring = decision.reconciled;
    if let Some(schedule) = report.problems.keep(written) {
        decision.notes.into_iter().for_each(|note| report.notes.entry(note).or_default().push(apex));
        report.tasks.extend(decision.task);
        keyring = schedule.keyring.clone();
        report.changed.extend((!decision.steps.is_empty()).then_some(schedule));
    }
    decision.fault.into_iter().for_each(|fault| report.faults.entry(fault).or_default().push(apex));
    Ok(terms.map(|terms| Candidate { zone_task, keyring, terms }))
}

/// Exports every zone that can be exported. A first export is written only if it has every zone.
pub fn export(
    candidates: Vec<Candidate<'_>>,
    signed_zones: usize,
    surroundings: &mut impl Environment,
    report: &mut Report,
) {
    let mut entries = Vec::new();
    for Candidate { zone_task, keyring, terms } in candidates {
        match presign(&keyring, &zone_task.written, terms) {
            Ok(presigned) => entries.push(Entry { apex: zone_task.apex, keyring, presigned }),
            Err(cause) => report.refused.entry(cause).or_default().push(zone_task.apex),
        }
    }
    if entries.len() < signed_zones && !(surroundings.has_export() && Safeguard::Isolation.is_on()) {
        report.renewal = Renewal::Withheld;
        return;
    }
    let zones = surroundings.export(&entries, &mut report.problems);
    if let Some(until) = entries.iter().map(|entry| entry.presigned.until).min().filter(|_| zones > 0) {
        report.renewal = Renewal::Done { zones, until };
    }
}
