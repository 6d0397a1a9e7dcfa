//! Keeps this node's change store in sync with the other nodes'.
//!
//! A follower polls the leader, and also the other followers while the leader does not answer. The leader polls all
//! followers, in case one has entries that the leader lacks. A node never replaces its change store with one that lacks
//! any of its entries.

use std::collections::HashMap;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::fetch::{self, Answer, nodes_key};
use super::wire::{Greeting, Want};
use crate::changes::counts::Counts;
use crate::changes::database::{Contents, Error, Item, Result};
use crate::changes::writer::SharedWriter;
use crate::config::node::NodeConfig;
use crate::dns::Time;
use crate::files::Problem;
use crate::guard::log_throttle::Throttle;
use crate::guard::tsig::TsigKey;
use crate::site::change_position::Position;
use crate::site::live::Live;

/// How often a node polls when nothing wakes it sooner.
const POLL: Duration = Duration::from_secs(2);
/// How often a follower asks the other followers while the leader is silent.
const SURVEY: Duration = Duration::from_secs(10);
/// After a transfer that could not be stored, the wait doubles up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// For this long after the first push, an empty change store is likelier to be new than lost.
const NEW_FLEET: Duration = Duration::from_secs(3600);
/// A fault that lasts is logged again after this time.
const REPEAT: Duration = Duration::from_secs(600);

pub struct Follower {
    live: Arc<Live>,
    writer: SharedWriter,
    counts: Arc<Counts>,
    next_survey: Instant,
    pause: Duration,
    /// By node, the fault that was logged last, and when.
    faults: HashMap<String, (String, Time)>,
}

impl Follower {
    pub fn new(live: Arc<Live>, writer: SharedWriter, counts: Arc<Counts>) -> Self {
        Self {
            live,
            writer,
            counts,
            next_survey: Instant::now(),
            pause: Duration::ZERO,
            faults: HashMap::new(),
        }
    }

    pub fn run(mut self, wakes: &Receiver<()>) {
        loop {
            // No reply is known to cause a panic. If one ever does, replication must continue.
            if catch_unwind(AssertUnwindSafe(|| self.round())).is_err() {
                self.pause = LONGEST_PAUSE;
            }
            sleep(self.pause);
            if wakes.recv_timeout(POLL) == Err(RecvTimeoutError::Disconnected) {
                return;
            }
        }
    }

    pub fn round(&mut self) {
        // Holding the whole site would keep its zones in memory for as long as a transfer takes.
        let (config, key) = {
            let site = self.live.site.load();
            (site.config.clone(), nodes_key(&site).cloned())
        };
        let (mut peers, is_leader): (Vec<_>, _) = (config.peers().collect(), config.takes_changes());
        let is_counted = |node: &NodeConfig| is_leader || config.leader() == Some(&node.name);
        self.counts
            .contacts()
            .retain(|name, _| peers.iter().any(|node| node.name == *name && is_counted(node)));
        let Some(key) = key else { return };
        let pause = std::mem::take(&mut self.pause);
        if let Some(at) = peers.iter().position(|node| !is_leader && is_counted(node)) {
            let leader = peers.remove(at);
            let behind = self.follow(leader, &key, pause);
            self.counts.note_contact(&leader.name, behind);
            if behind == Some(0) || Instant::now() < self.next_survey {
                return;
            }
            self.next_survey = Instant::now() + SURVEY;
        }
        // The position is read before the others are asked, so that a follower which keeps up with a stream of changes
        // counts as in sync.
        let (before, mut is_complete) = (self.position(), true);
        let greetings = fetch::greet(&peers, &key);
        let is_new_fleet = config.changes_since().is_some_and(|since| Time::now() < since + NEW_FLEET);
        let is_alone = !greetings.is_empty() && greetings.iter().all(|(_, greeting)| greeting.is_err());
        if is_leader && before.number == 0 && is_alone && !is_new_fleet {
            static ALONE: Throttle = Throttle::new();
            let advice =
                "it accepts no live changes until another node answers, or a push removes the other nodes";
            ALONE.error(
                Time::now(),
                format_args!(
                    "this node's change store is empty, but the other nodes may have changes; {advice}"
                ),
            );
            is_complete = false;
        }
        for (node, greeting) in greetings {
            if is_leader {
                let behind =
                    greeting.as_ref().ok().map(|theirs| before.number.saturating_sub(theirs.position.number));
                self.counts.note_contact(&node.name, behind);
            }
            match greeting.inspect(|theirs| self.writer.lock().note_push(theirs.pushed, &theirs.leader)) {
                Ok(theirs) if !self.includes(theirs.position) => {
                    is_complete &= self.follow(node, &key, pause).is_some()
                }
                other => self.report(node, other.err()),
            }
        }
        if is_leader && is_complete {
            self.writer.lock().note_survey();
        }
    }

    /// A lost change store counts as having no entries.
    fn position(&self) -> Position {
        self.writer.lock().database().and_then(|database| database.position()).unwrap_or_default()
    }

    fn includes(&self, position: Position) -> bool {
        self.writer
            .lock()
            .database()
            .and_then(|database| database.includes(position))
            .unwrap_or(position.number == 0)
    }

    /// Fetches the entries that `node` has. Returns how many of them this node still lacks, or `None` if the fetch
    /// failed.
    fn follow(&mut self, node: &NodeConfig, key: &TsigKey, last_pause: Duration) -> Option<u64> {
        let own = self.position();
        let taken = fetch::ask(node.address, key, Want::Since(own)).and_then(|answer| {
            let theirs = answer.greeting.clone();
            self.writer.lock().note_push(theirs.pushed, &theirs.leader);
            let taken = self.take(node, key, own, answer);
            taken.inspect_err(|_| self.pause = (last_pause * 2).clamp(POLL / 4, LONGEST_PAUSE))?;
            self.entries_behind(&theirs)
        });
        self.report(node, taken.as_ref().err().cloned());
        taken.ok()
    }

    fn entries_behind(&self, theirs: &Greeting) -> Result<u64> {
        let (own, position) = (self.position(), theirs.position);
        match self.includes(position) {
            true if theirs.has_more || own == position || self.writer.lock().is_leader() => Ok(0),
            false if theirs.has_more => Ok(position.number.saturating_sub(own.number).max(1)),
            _ => Err(Error::Failed(
                "that node lacks some of this node's changes; waiting for the leader to merge them".into(),
            )),
        }
    }

    fn take(&self, node: &NodeConfig, key: &TsigKey, own: Position, mut answer: Answer) -> Result<()> {
        let needs_all = if answer.is_increment {
            let entry = |item| match item? {
                Item::Entry(entry) => Ok(entry),
                _ => Err(Error::Failed("its IXFR has something other than log entries".into())),
            };
            let entries = answer.items().map(entry).collect::<Result<_>>()?;
            match self.writer.lock().follow(own, entries) {
                Err(Error::EntryMismatch(_)) => true,
                followed => !followed?,
            }
        } else if answer.greeting.has_more {
            return self.take_whole(node, answer);
        } else {
            // Each of the two nodes has entries that the other lacks. Only the leader may merge them.
            !self.includes(answer.greeting.position) && self.writer.lock().is_leader()
        };
        match needs_all {
            true => self.take_whole(node, fetch::ask(node.address, key, Want::All(Contents::WithHistory))?),
            false => Ok(()),
        }
    }

    fn take_whole(&self, node: &NodeConfig, mut answer: Answer) -> Result<()> {
        let (scratch, path) = self.writer.lock().scratch()?;
        let taken =
            scratch.fill(answer.items()).and_then(|()| self.writer.lock().take_whole(&node.name, scratch));
        // The scratch file is already gone if it was renamed to become the change store.
        let _ = fs::remove_file(path);
        taken
    }

    /// Logs a fault when it is new, now and then while it lasts, and when it ends.
    fn report(&mut self, node: &NodeConfig, fault: Option<Error>) {
        let (name, now) = (&node.name, Time::now());
        let Some(fault) = fault else {
            return self
                .faults
                .remove(name)
                .into_iter()
                .for_each(|_| tracing::info!("exchanging changes with {name} works again"));
        };
        // Digits are ignored in the comparison, since the numbers in a message change from one try to the next.
        let kind = fault.to_string().replace(|c: char| c.is_ascii_digit(), "");
        if self.faults.get(name).is_none_or(|(known, logged)| *known != kind || *logged + REPEAT <= now) {
            tracing::warn!(
                "{}",
                Problem::new(format_args!(
                    "cannot exchange changes with {name} at {}: {fault}",
                    node.address
                ))
            );
            self.faults.insert(name.clone(), (kind, now));
        }
    }
}
