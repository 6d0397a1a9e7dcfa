//! The timer on a real host: its clock, its network, its key folder and its export.

use std::path::Path;
use std::time::Duration;

use super::report::{Renewal, Report};
use super::run::{self, Candidate, Surroundings};
use super::zone_task::ZoneTask;
use crate::dns::{Name, Time};
use crate::files::parallel::parallel_map;
use crate::files::{Place, Problem, Problems};
use crate::keys::export::acceptance::last_lost_step;
use crate::keys::export::sign::Terms;
use crate::keys::export::target::{Contents, Entry, Target};
use crate::keys::folder::{KeyFolder, Step};
use crate::keys::key::Key;
use crate::keys::keyring::Keyring;
use crate::site::{Site, Zone};
use crate::verify::observation::Observation;
use crate::verify::probe::Probe;
use crate::verify::verdict::ZONES_AT_ONCE;

type Survey = fn(&Probe, &Site, &Zone, &Keyring) -> Observation;

pub struct Host<'s> {
    site: &'s Site,
    folder: KeyFolder,
    target: Option<Target>,
    contents: Contents,
    /// Whom to ask, and how.
    probe: Option<(Probe, Survey)>,
    is_dry: bool,
}

impl<'s> Host<'s> {
    /// `folder` is the key folder that `site` was loaded from, and `export` where the nodes' keys go.
    pub fn new(
        site: &'s Site,
        folder: KeyFolder,
        export: Option<&Path>,
        is_dry: bool,
    ) -> Result<Self, Problem> {
        let target = export.map(|path| Target::open(path, &folder, is_dry)).transpose()?;
        let zones = site.config.signed_zones();
        let secrets = site.config.secret_files().map(|path| site.config.on_disk(path));
        // The site as it was pushed can name a secret that has since been removed.
        let secrets = secrets.filter(|path| site.config.files.mount().is_none() || path.exists()).collect();
        let contents = Contents { zones, secrets };
        Ok(Self { site, folder, target, contents, probe: None, is_dry })
    }

    pub fn signed_zones(&self) -> usize {
        self.contents.zones.len()
    }

    fn duties(&self, problems: &mut Problems) -> Vec<ZoneTask<'s>> {
        let signed = self.site.config.zones.iter().filter(|zone| zone.dnssec);
        let exported_ttl = |apex| self.exported(apex).map(|keyring| keyring.default_ttl);
        signed
            .filter_map(|zone| {
                ZoneTask::of(
                    self.site,
                    zone,
                    &self.folder,
                    || exported_ttl(&zone.apex),
                    Time::now(),
                    problems,
                )
            })
            .collect()
    }

    /// One run of the timer.
    pub fn maintain(self, probe: Probe) -> Report {
        self.work(run::run, probe, Observation::take)
    }

    /// Renews the export for a push. It asks only the `[[node]]` addresses, and writes no key file.
    pub fn renew(self) -> Report {
        self.work(run::renew, Probe::without_resolver(), Observation::of_fleet)
    }

    fn work(
        mut self,
        job: fn(&[ZoneTask<'_>], usize, &mut Self) -> Report,
        probe: Probe,
        survey: Survey,
    ) -> Report {
        let mut problems = Problems::default();
        let duties = self.duties(&mut problems);
        self.probe = Some((probe, survey));
        let mut report = job(&duties, self.signed_zones(), &mut self);
        report.problems.extend(problems.iter().cloned());
        self.warn(&duties, &mut report);
        report
    }

    /// Exports the keys as they are, by this host's clock, and asks nobody.
    pub fn export_by_hand(mut self, span: Duration) -> Report {
        let mut report = Report { now: Time::now(), ..Report::default() };
        let duties = self.duties(&mut report.problems);
        for duty in &duties {
            let lost =
                self.exported(&duty.apex).and_then(|old| last_lost_step(&old, &duty.keyring, report.now));
            report.problems.extend(lost.map(|step| {
                Place::file(self.folder.path()).warning(format_args!(
                    "the keys of {} lack a step that the last export had taken ({step}). If they came from a backup, \
                     run `nibbled keys maintain` before you copy this export",
                    duty.apex
                ))
            }));
        }
        let candidates = duties.iter().map(|duty| Candidate {
            duty,
            keyring: duty.keyring.clone(),
            terms: Terms::lasting(span, report.now, duty.validity, duty.margins.delay),
        });
        run::export(candidates.collect(), self.signed_zones(), &mut self, &mut report);
        self.warn(&duties, &mut report);
        report
    }

    /// The warnings come with each renewal, and not at every run.
    fn warn(&self, duties: &[ZoneTask<'_>], report: &mut Report) {
        for duty in duties.iter().filter(|_| report.renewal != Renewal::None) {
            let changed = report.changed.iter().find(|schedule| schedule.apex == duty.apex);
            let keyring = changed.map_or(&duty.keyring, |schedule| &schedule.keyring);
            duty.warn(self.site, keyring, report.now, &mut report.problems);
        }
    }
}

impl Surroundings for Host<'_> {
    fn now(&self) -> Time {
        Time::now()
    }

    fn look(&self, duties: &[&ZoneTask<'_>]) -> Vec<Observation> {
        parallel_map(duties, ZONES_AT_ONCE, |duty| {
            match self.probe.as_ref().zip(self.site.zones.get(duty.apex.view())) {
                Some(((probe, survey), zone)) => survey(probe, self.site, zone, &duty.keyring),
                None => Observation::none(),
            }
        })
    }

    fn apply(&mut self, zone: &Name, step: &Step) -> Result<Option<Key>, Problem> {
        if self.is_dry { Ok(None) } else { self.folder.apply(zone.view(), step) }
    }

    fn exported(&self, zone: &Name) -> Option<Keyring> {
        self.target.as_ref()?.exported(zone.view(), Time::now())
    }

    fn has_export(&self) -> bool {
        self.target.as_ref().is_some_and(Target::has_export)
    }

    fn is_export_tidy(&self) -> bool {
        self.target.as_ref().is_none_or(|target| target.is_tidy(&self.contents))
    }

    fn export(&mut self, entries: &[Entry], problems: &mut Problems) -> usize {
        match &self.target {
            Some(target) if !self.is_dry => target.publish(entries, &self.contents, problems),
            _ => entries.len(),
        }
    }
}
