//! The requests that wait for the writer, and the thread that hands them to it.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use super::request::{Kind, Plan, Refusal};
use super::slots::{Limits, Slot, Slots};
use super::writer::SharedWriter;
use crate::config::client::ClientConfig;
use crate::dns::Time;

/// How many requests may wait, in total and for one client.
const WAITING: Limits = Limits { all: 2048, each: 512 };
/// A request that has waited this long is not carried out, since its client has given up and may have sent a later one.
const MAX_WAIT: Duration = Duration::from_secs(5);
/// How many requests share one commit.
const BATCH: usize = 64;
const TICK: Duration = Duration::from_secs(1);

pub struct Job {
    pub client: Arc<ClientConfig>,
    pub plan: Box<Plan>,
    pub done: Box<dyn FnOnce(Result<(), Refusal>) + Send>,
}

struct Waiting {
    job: Job,
    since: Instant,
    _slot: Slot,
}

pub struct Queue {
    sender: Sender<Waiting>,
    slots: Slots,
}

impl Queue {
    pub fn start(writer: SharedWriter) -> io::Result<Self> {
        let (sender, receiver) = channel();
        thread::Builder::new().name("changes".into()).spawn(move || run(&writer, &receiver))?;
        Ok(Self { sender, slots: Slots::default() })
    }

    /// Queues a job without blocking. If the queue is full, `done` is called at once with a refusal.
    pub fn submit(&self, job: Job) {
        match self.slots.take(&job.client.name, WAITING) {
            Some(_slot) => drop(self.sender.send(Waiting { job, since: Instant::now(), _slot })),
            None => (job.done)(Err(Kind::Unavailable.because("too many requests are waiting"))),
        }
    }
}

fn run(writer: &SharedWriter, receiver: &Receiver<Waiting>) {
    let mut next_tick = Instant::now() + TICK;
    loop {
        let first = receiver.recv_timeout(next_tick.saturating_duration_since(Instant::now()));
        if first.as_ref().is_err_and(|cause| *cause == RecvTimeoutError::Disconnected) {
            return;
        }
        // No request is known to panic. If one ever does, it must not stop all later ones.
        let turn = catch_unwind(AssertUnwindSafe(|| {
            if let Ok(first) = first {
                carry_out(writer, first, receiver);
            }
            if next_tick <= Instant::now() {
                let has_more = writer.lock().maintain(Time::now());
                next_tick = Instant::now() + if has_more { TICK / 20 } else { TICK };
            }
        }));
        if turn.is_err() {
            tracing::error!("some requests for changes were dropped because of an internal error");
            next_tick = Instant::now() + TICK;
        }
    }
}

fn carry_out(writer: &SharedWriter, first: Waiting, receiver: &Receiver<Waiting>) {
    // A new leader must first ask the other nodes for changes that it lacks. That is quick unless a node is down.
    while first.since.elapsed() < MAX_WAIT / 2 && writer.lock().awaits_survey() {
        thread::sleep(Duration::from_millis(2));
    }
    let mut writer = writer.lock();
    let batch = [first].into_iter().chain(receiver.try_iter()).take(BATCH);
    let (fresh, stale): (Vec<_>, Vec<_>) = batch.partition(|waiting| waiting.since.elapsed() < MAX_WAIT);
    // Hold the old site, so that the time to free it is spent only after the replies have been sent.
    let _replaced = writer.site();
    let plans: Vec<_> = fresh.iter().map(|Waiting { job, .. }| (&*job.client, &*job.plan)).collect();
    let verdicts = writer.carry_out(&plans);
    drop(writer);
    for (Waiting { job, .. }, verdict) in fresh.into_iter().zip(verdicts) {
        (job.done)(verdict);
    }
    for Waiting { job, .. } in stale {
        (job.done)(Err(Kind::Unavailable.because("the request has waited too long")));
    }
}
