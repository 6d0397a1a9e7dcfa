//! One simulated history: runs of the key timer, key deliveries, and actions of the parent and the operator. The
//! resolvers validate throughout.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::key_host::{Files, Run};
use super::parent::Parent;
use super::resolvers::{Resolvers, signature_fault};
use super::scenario::{Cut, DAY, ExportFate, Fault, HOUR, SPAN, Scenario, Story, pick};
use crate::dns::{Name, RrsetsBuf, Rtype, Time};
use crate::keys::algorithm::Algorithm;
use crate::keys::export::acceptance::objection;
use crate::keys::export::sign::{Terms, presign};
use crate::keys::folder::{KeySpec, Step};
use crate::keys::key::{Key, KeyId};
use crate::keys::keyring::Keyring;
use crate::keys::rollover::{Goal, Margins, Planner};
use crate::keys::served::Served;
use crate::keys::timing::{Event, Timing};
use crate::maintain::report::Report;
use crate::maintain::run;
use crate::maintain::zone_task::ZoneTask;
use crate::testing::{START, at, name};
use crate::verify::delegation::{Delegation, Referral, Server};
use crate::verify::observation::{Answer, Observation};
use crate::verify::probe::Silence;

/// A rollover that is not over by then never will be.
const DEADLINE: u64 = 100 * DAY;
const VALIDITY: Duration = Duration::from_secs(31 * DAY);

#[derive(Debug)]
#[expect(dead_code, reason = "a failing test prints the day and the cause")]
pub enum Failure {
    Bogus(f64, &'static str),
    Unfinished,
}

fn span(secs: u64) -> Duration {
    Duration::from_secs(secs)
}

fn clock(secs: u64, ahead: i64) -> Time {
    Time::from_secs((START + secs).saturating_add_signed(ahead))
}

pub struct History {
    scenario: Scenario,
    is_verbose: bool,
    /// The true time, in seconds from the start.
    secs: u64,
    files: Files,
    backups: Vec<(u64, Files)>,
    /// The keys that each node has in service.
    nodes: Vec<Keyring>,
    parent: Parent,
    resolvers: Resolvers,
    /// The keys that the rollover is to remove.
    leaving: Vec<KeyId>,
    /// The DS that the last run asked a person for, and from when.
    requested_ds: Option<(Arc<Key>, Time)>,
    /// A restored key folder is not sent to the nodes until the key timer has compared it with a node.
    is_unchecked: bool,
}

impl History {
    /// With `is_verbose`, the history prints what happens.
    pub fn new(scenario: Scenario, is_verbose: bool) -> Self {
        let mut files = Files { keys: Keyring::new(Vec::new(), scenario.dnskey_ttl as u32), export: None };
        let (story, born) = (scenario.story, at(0) - span(100 * DAY));
        for &is_entry_point in if story.is_combined() { &[true][..] } else { &[true, false] } {
            let mut timing = Timing::immediate(born, is_entry_point);
            if story == Story::EndingZsk && !is_entry_point {
                timing =
                    timing.with(Event::Inactive, at(SPAN + DAY)).with(Event::Delete, at(SPAN + 11 * DAY));
            }
            files.apply(&Step::Create(KeySpec {
                algorithm: Algorithm::EcdsaP256,
                is_entry_point,
                ttl: None,
                timing,
            }));
        }
        let stays = |key: &Key| match story {
            Story::Zsk | Story::ReleasedZsk | Story::EndingZsk => key.is_entry_point(),
            Story::Ksk | Story::ReleasedKsk => !key.is_entry_point(),
            _ => false,
        };
        let mut history = Self {
            leaving: files.keys.keys.iter().filter(|key| !stays(key)).map(|key| key.id()).collect(),
            parent: Parent::new(files.keys.for_parent(at(0))),
            nodes: Vec::new(),
            resolvers: Resolvers::new(),
            backups: Vec::new(),
            requested_ds: None,
            is_unchecked: false,
            secs: 0,
            scenario,
            is_verbose,
            files,
        };
        history.nodes = vec![history.export_by_hand(); history.scenario.clocks.len()];
        history
    }

    pub fn run(mut self) -> Result<(), Failure> {
        self.tell(|| format!("{:#?}", self.scenario));
        self.open()?;
        let faults_end = self.scenario.faults_end();
        while self.secs < DEADLINE {
            self.backups.push((self.secs, self.files.clone()));
            let pause = self.scenario.rng.u64(HOUR..if self.secs < faults_end { 14 * HOUR } else { 2 * DAY });
            self.pass(pause)?;
            self.restore();
            let faults = self.scenario.faults_at(self.secs);
            if !faults.contains(&Fault::KeyHostOff) {
                self.tick(&faults);
            }
            self.move_parent(&faults);
            if faults_end < self.secs && self.is_over() {
                return self.pass(3 * DAY);
            }
        }
        Err(Failure::Unfinished)
    }

    fn tell(&self, line: impl Fn() -> String) {
        if self.is_verbose {
            println!("day {:.2}, {}: {}", self.secs as f64 / DAY as f64, at(self.secs), line());
        }
    }

    fn margins(&self) -> Margins {
        let Scenario { delay, dnskey_ttl, longest_ttl, ds_ttl, .. } = self.scenario;
        Margins {
            delay: span(delay),
            dnskey_ttl: span(dnskey_ttl),
            longest_ttl: span(longest_ttl),
            ds_ttl: span(ds_ttl),
        }
    }

    /// Returns the keys that a delivery would give a node.
    fn export_by_hand(&mut self) -> Keyring {
        let keys = self.files.keys.clone();
        if !self.scenario.is_exported {
            return keys;
        }
        let terms = Terms::lasting(span(SPAN), at(self.secs), VALIDITY, span(self.scenario.delay));
        let presigned = presign(&keys, &[], terms).unwrap();
        self.files.export.insert(keys.exported(presigned)).clone()
    }

    /// What a person or an earlier release has done before the timer's first run.
    fn open(&mut self) -> Result<(), Failure> {
        let planner = Planner::new(&self.files.keys, self.margins(), at(0)).unwrap();
        let steps = match self.scenario.story {
            Story::Algorithm | Story::CombinedAlgorithm => {
                planner.begin(Goal::EntryPoint, Some(Algorithm::Ed25519))
            }
            Story::ReleasedZsk => planner.roll(Goal::Zsk, None),
            Story::ReleasedKsk | Story::ReleasedCombined => planner.roll(Goal::EntryPoint, None),
            _ => return Ok(()),
        };
        steps.unwrap().iter().for_each(|step| drop(self.files.apply(step)));
        if self.scenario.story < Story::ReleasedZsk {
            return Ok(());
        }
        // Nodes that have a fixed schedule drift apart from those that lack it, unless the key timer intervenes. So
        // one of three cases is set up: every node has the schedule; no node has it, and one answers the first run;
        // or the first run comes in time and reaches the nodes that have it.
        let (scheduled, count) = (self.export_by_hand(), self.nodes.len());
        let copied = self.scenario.rng.usize(..=count);
        self.nodes[..copied].fill(scheduled);
        if copied < count {
            let pause =
                self.scenario.rng.u64(..if copied == 0 { 8 * DAY } else { self.scenario.delay * 3 / 2 });
            self.pass(pause)?;
            let cut_off = (copied.max(1)..count).filter(|_| self.scenario.rng.bool());
            let faults: Vec<_> = cut_off
                .flat_map(|node| [Fault::Unheard(node, Cut::TimeOut), Fault::Undelivered(node)])
                .collect();
            self.tick(&faults);
        }
        Ok(())
    }

    /// Lets time pass, and validates at every moment at which an answer changes.
    fn pass(&mut self, pause: u64) -> Result<(), Failure> {
        let end = self.secs + pause;
        let mut moments: BTreeSet<_> = self.parent.changes().chain([end]).collect();
        for (keyring, ahead) in self.nodes.iter().zip(&self.scenario.clocks) {
            let phases = keyring.from(clock(self.secs, *ahead)).iter().map(|phase| phase.from);
            let batches =
                keyring.export().into_iter().flat_map(|export| &export.batches).map(|batch| batch.from);
            moments.extend(
                phases
                    .chain(batches)
                    .map(|time| time.secs().saturating_add_signed(-ahead).saturating_sub(START)),
            );
        }
        let start = self.secs;
        for &next in moments.iter().filter(|moment| (start + 1..=end).contains(moment)) {
            let (from, to, mut fault) = (at(self.secs), at(next), None);
            for server in 0..Parent::LAGS.len() {
                self.resolvers
                    .hear_parent(self.parent.ds(server, self.secs), to + span(self.scenario.ds_ttl));
            }
            for (keyring, ahead) in self.nodes.iter().zip(&self.scenario.clocks) {
                let own = clock(self.secs, *ahead);
                self.resolvers.hear_node(keyring.at(own), to, span(self.scenario.longest_ttl));
                fault = fault.or(signature_fault(keyring.at(own), own, from, to));
            }
            if let Some(fault) = fault.or(self.resolvers.fault(from)) {
                return Err(Failure::Bogus(self.secs as f64 / DAY as f64, fault));
            }
            self.secs = next;
        }
        Ok(())
    }

    fn restore(&mut self) {
        while self.scenario.restores.first().is_some_and(|restore| restore.at <= self.secs) {
            let restore = self.scenario.restores.remove(0);
            let old_enough = self.backups.iter().rfind(|(made, _)| made + restore.backup_age <= self.secs);
            let Files { keys, export } = old_enough.unwrap_or(&self.backups[0]).1.clone();
            let export = match restore.export {
                ExportFate::Kept => self.files.export.take(),
                ExportFate::Restored => export,
                ExportFate::Lost => None,
            };
            self.files = Files { keys, export };
            self.is_unchecked = !self.scenario.is_exported;
            self.tell(|| format!("{restore:?}"));
        }
    }

    fn served(&self, node: usize) -> Served {
        Served::in_phase(self.nodes[node].at(clock(self.secs, self.scenario.clocks[node])))
    }

    fn observation(&self, faults: &[Fault], ahead: i64) -> Observation {
        let server = |index: usize| Server::new(name(&format!("ns{index}")), IpAddr::from([127, 0, 0, 1]));
        let mut observation =
            Observation { parent: Err("no resolver".into()), visits: Vec::new(), gaps: Vec::new() };
        if faults.contains(&Fault::ResolverDown) {
            return observation;
        }
        for (node, own) in self.scenario.clocks.iter().enumerate() {
            let is_cut = |cut| faults.contains(&Fault::Unheard(node, cut));
            let answer = if is_cut(Cut::NoLookup) {
                observation.gaps.push(format!("ns{node} cannot be looked up"));
                continue;
            } else if is_cut(Cut::NoRoute) {
                Err(Silence::NoRoute)
            } else if is_cut(Cut::TimeOut) {
                Err(Silence::Failed("timed out".into()))
            } else {
                Ok(Answer { served: self.served(node), skew: Some(own - ahead) })
            };
            // Each node has an IPv6 address too, and the key host has no IPv6.
            observation.visits.extend([(server(node), answer), (server(node), Err(Silence::NoRoute))]);
        }
        let mut delegation = Delegation { parent: Name::ROOT, referrals: Vec::new(), unheard: Vec::new() };
        for index in 0..Parent::LAGS.len() {
            let ds = self.parent.ds(index, self.secs).iter().map(|key| key.ds());
            let ds = RrsetsBuf::sorted(Rtype::DS, self.scenario.ds_ttl as u32, ds);
            match faults.contains(&Fault::ParentUnheard(index)) {
                true => delegation.unheard.push(index.to_string()),
                false => delegation.referrals.push((server(index), Referral { ds, ..Referral::default() })),
            }
        }
        Observation { parent: Ok(delegation), ..observation }
    }

    /// One run of the key timer, and the delivery that follows it.
    fn tick(&mut self, faults: &[Fault]) {
        let (mut ahead, mut writes_left) = (0, usize::MAX);
        for fault in faults {
            match *fault {
                Fault::KeyHostClock(error) => ahead = error,
                Fault::Killed(writes) => writes_left = writes,
                _ => {}
            }
        }
        let (story, lifetime) = (self.scenario.story, span(self.scenario.lifetime));
        let zone_task = ZoneTask {
            apex: name("e"),
            keyring: self.files.keys.clone(),
            margins: self.margins(),
            unknown_ttls: None,
            ksk_lifetime: story.has_ksk_lifetime().then_some(lifetime),
            zsk_lifetime: story.has_zsk_lifetime().then_some(lifetime),
            validity: VALIDITY,
            written: Vec::new(),
            span: span(SPAN),
            is_exported: self.scenario.is_exported,
        };
        let observation = self.observation(faults, ahead);
        let is_heard = observation.visits.iter().any(|(_, answer)| answer.is_ok());
        // The operator fixes the site's other, broken zone when it blocks a first export.
        let zones = 1 + usize::from(self.scenario.has_broken_neighbour && self.files.export.is_some());
        let mut host = Run {
            files: &mut self.files,
            clock: clock(self.secs, ahead),
            observation: Some(observation).into(),
            writes_left,
            is_killed: false,
            can_export: !faults.contains(&Fault::ExportUnwritable),
        };
        let report = run::run(&[zone_task], zones, &mut host);
        let is_asked = host.observation.take().is_none();
        self.is_unchecked &= !(is_asked && is_heard && !report.has_failed());
        self.requested_ds = report.tasks.first().map(|task| (task.key.clone(), task.ready));
        self.deliver(faults);
        self.tell(|| self.describe(faults, &report));
        if !report.faults.is_empty()
            && (self.scenario.faults_end() < self.secs || self.scenario.rng.u8(..4) == 0)
        {
            self.put_keys_back();
        }
    }

    fn deliver(&mut self, faults: &[Fault]) {
        let offered = match self.scenario.is_exported {
            true => self.files.export.as_ref(),
            false => Some(&self.files.keys).filter(|_| !self.is_unchecked),
        };
        for (node, (in_service, ahead)) in self.nodes.iter_mut().zip(&self.scenario.clocks).enumerate() {
            let (delay, own) = (span(self.scenario.delay), clock(self.secs, *ahead));
            let offered = offered.filter(|_| !faults.contains(&Fault::Undelivered(node)));
            if let Some(new) = offered.filter(|new| objection(new, Some(in_service), delay, own).is_none()) {
                *in_service = new.clone();
            }
        }
    }

    /// The operator follows the key timer's advice, and restores each missing key that is in use from the first or
    /// the last backup that has it.
    fn put_keys_back(&mut self) {
        let at_parent =
            (0..Parent::LAGS.len()).flat_map(|server| self.parent.ds(server, self.secs)).map(|key| key.id());
        let at_nodes = (0..self.nodes.len()).flat_map(|node| self.served(node).keys().collect::<Vec<_>>());
        let (in_use, mut backups): (Vec<_>, Vec<_>) =
            (at_parent.chain(at_nodes).collect(), self.backups.iter().collect());
        if self.scenario.rng.bool() {
            backups.reverse();
        }
        for key in backups.iter().flat_map(|(_, files)| &files.keys.keys) {
            if in_use.contains(&key.id()) && self.files.keys.find(key.id()).is_none() {
                self.files.keys = self.files.keys.with(Key::clone(key));
            }
        }
    }

    fn move_parent(&mut self, faults: &[Fault]) {
        match (self.scenario.parent_cds_delay, &self.requested_ds) {
            (Some(delay), _) => {
                let is_reached = |node| !faults.contains(&Fault::Unheard(node, Cut::TimeOut));
                let reached = self
                    .nodes
                    .iter()
                    .zip(&self.scenario.clocks)
                    .enumerate()
                    .filter(|(node, _)| is_reached(*node));
                let offers =
                    reached.map(|(_, (keyring, ahead))| &keyring.at(clock(self.secs, *ahead)).offered);
                self.parent.scan(&offers.collect::<Vec<_>>(), delay, self.secs);
            }
            (None, Some((key, ready)))
                if *ready <= at(self.secs) && pick(&mut self.scenario.rng, &[true, false]) =>
            {
                self.parent.replace(vec![key.clone()], self.secs);
            }
            (None, _) => {}
        }
    }

    fn is_over(&self) -> bool {
        (0..self.nodes.len()).all(|node| self.served(node).keys().all(|id| !self.leaving.contains(&id)))
    }

    fn describe(&self, faults: &[Fault], report: &Report) -> String {
        let tags = |ids: &[KeyId]| ids.iter().map(|id| id.tag).collect::<Vec<_>>();
        let mut lines = vec![format!("{faults:?} {:?} {:?}", report.renewal, report.refused.keys())];
        lines.extend(report.notes.keys().chain(report.faults.keys()).cloned());
        lines.extend(self.files.keys.keys.iter().map(|key| {
            let times: Vec<_> = key
                .timing
                .planned()
                .map(|(event, time)| format!("{event:?} {}", &time.to_string()[5..16]))
                .collect();
            format!("key {}: {}", key.tag, times.join(", ").replace("12-31T23:59", "pending"))
        }));
        lines.extend((0..self.nodes.len()).map(|node| {
            let Served { published, key_signers, zone_signers, offered } = self.served(node);
            let [published, keys, data, cds] =
                [published, key_signers, zone_signers, offered.unwrap_or_default()].map(|ids| tags(&ids));
            format!("ns{node} publishes {published:?}, signs with {keys:?} and {data:?}, offers {cds:?}")
        }));
        lines.push(format!(
            "DS {:?}",
            self.parent.ds(0, self.secs).iter().map(|key| key.tag).collect::<Vec<_>>()
        ));
        lines.join("\n    ")
    }
}
