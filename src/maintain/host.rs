//! The timer on a real host: its clock, its network, its key folder and its export.

use std::path::Path;
use std::time::Duration;

use super::report::{Renewal, Report};
use super::run::{self, Candidate, Environment};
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
    /// The DNS client to use, and the function that queries one zone's servers with it.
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

    fn zone_tasks(&self, problems: &mut Problems) -> Vec<ZoneTask<'s>> {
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

    /// Renews the export for a push. It queries only the `[[node]]` addresses, and does not change the key folder.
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
        let zone_tasks = self.zone_tasks(&mut problems);
        self.probe = Some((probe, survey));
        let mut report = job(&zone_tasks, self.signed_zones(), &mut self);
        report.problems.extend(problems.iter().cloned());
        self.warn(&zone_tasks, &mut report);
        report
    }

    /// Exports the keys as they are. It trusts this host's clock, and queries no server.
    pub fn export_by_hand(mut self, span: Duration) -> Report {
        let mut report = Report { now: Time::now(), ..Report::default() };
        let zone_tasks = self.zone_tasks(&mut report.problems);
        for zone_task in &zone_tasks {
            let lost = self
                .exported(&zone_task.apex)
                .and_then(|old| last_lost_step(&old, &zone_task.keyring, report.now));
            report.problems.extend(lost.map(|step| {
                Place::file(self.folder.path()).warning(format_args!(
                    "the keys of {} lack a step that the last export had taken ({step}). If they came from a backup, \
                     run `nibbled keys maintain` before you copy this export",
                    zone_task.apex
                ))
            }));
        }
        let candidates = zone_tasks.iter().map(|zone_task| Candidate {
            zone_task,
            keyring: zone_task.keyring.clone(),
            terms: Terms::lasting(span, report.now, zone_task.validity, zone_task.margins.delay),
        });
        run::export(candidates.collect(), self.signed_zones(), &mut self, &mut report);
        self.warn(&zone_tasks, &mut report);
        report
    }

    /// Adds the warnings about each zone's keys. They are given only when the export is due, not at every run.
    fn warn(&self, zone_tasks: &[ZoneTask<'_>], report: &mut Report) {
        for zone_task in zone_tasks.iter().filter(|_| report.renewal != Renewal::None) {
            let changed = report.changed.iter().find(|schedule| schedule.apex == zone_task.apex);
            let keyring = changed.map_or(&zone_task.keyring, |schedule| &schedule.keyring);
            zone_task.warn(self.site, keyring, report.now, &mut report.problems);
        }
    }
}

impl Environment for Host<'_> {
    fn now(&self) -> Time {
        Time::now()
    }

    fn observe(&self, zone_tasks: &[&ZoneTask<'_>]) -> Vec<Observation> {
        parallel_map(zone_tasks, ZONES_AT_ONCE, |zone_task| {
            match self.probe.as_ref().zip(self.site.zones.get(zone_task.apex.view())) {
                Some(((probe, survey), zone)) => survey(probe, self.site, zone, &zone_task.keyring),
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
