//! The requests that wait for the writer, and the thread that hands them to it.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use super::places::{Limits, Place, Places};
use super::request::{Kind, Refusal, Request};
use super::writer::SharedWriter;
use crate::config::client::ClientConfig;
use crate::dns::Time;

/// In all, and for one client.
const WAITING: Limits = Limits { all: 2048, each: 512 };
/// A request that has waited this long is not carried out, since its client has given up and may have sent a later one.
const PATIENCE: Duration = Duration::from_secs(5);
/// How many requests share one commit.
const BATCH: usize = 64;
const TICK: Duration = Duration::from_secs(1);

pub struct Job {
    pub client: Arc<ClientConfig>,
    /// It is called when the job's turn has come, since a request takes more memory than its message.
    pub read: Box<dyn Fn() -> Result<Request, Refusal> + Send>,
    pub done: Box<dyn FnOnce(Result<(), Refusal>) + Send>,
}

struct Waiting {
    job: Job,
    since: Instant,
    _place: Place,
}

pub struct Queue {
    sender: Sender<Waiting>,
    places: Places,
}

impl Queue {
    pub fn start(writer: SharedWriter) -> io::Result<Self> {
        let (sender, receiver) = channel();
        thread::Builder::new().name("changes".into()).spawn(move || run(&writer, &receiver))?;
        Ok(Self { sender, places: Places::default() })
    }

    /// It never waits. `done` is called at once if there is no room.
    pub fn submit(&self, job: Job) {
        match self.places.take(&job.client.name, WAITING) {
            Some(_place) => drop(self.sender.send(Waiting { job, since: Instant::now(), _place })),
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
                let has_more = writer.lock().tend(Time::now());
                next_tick = Instant::now() + if has_more { TICK / 20 } else { TICK };
            }
        }));
        if turn.is_err() {
            tracing::error!("an internal error has dropped some requests for changes");
            next_tick = Instant::now() + TICK;
        }
    }
}

fn carry_out(writer: &SharedWriter, first: Waiting, receiver: &Receiver<Waiting>) {
    // A new primary first asks the other nodes, which takes a moment unless one is dead.
    while first.since.elapsed() < PATIENCE / 2 && writer.lock().awaits_survey() {
        thread::sleep(Duration::from_millis(2));
    }
    let mut writer = writer.lock();
    let batch: Vec<_> = [first].into_iter().chain(receiver.try_iter()).take(BATCH).collect();
    let read = |waiting: &Waiting| match waiting.since.elapsed() < PATIENCE {
        true => (waiting.job.read)(),
        false => Err(Kind::Unavailable.because("the request has waited too long")),
    };
    let requests: Vec<_> = batch.iter().map(read).collect();
    let readable = batch
        .iter()
        .zip(&requests)
        .filter_map(|(own, request)| Some((&*own.job.client, request.as_ref().ok()?)));
    // The site that is replaced is freed only once the replies are out.
    let _replaced = writer.site();
    let mut verdicts = writer.carry_out(&readable.collect::<Vec<_>>()).into_iter();
    drop(writer);
    for (Waiting { job, .. }, request) in batch.into_iter().zip(requests) {
        (job.done)(request.and_then(|_| {
            verdicts.next().unwrap_or_else(|| Err(Kind::Unavailable.because("internal error")))
        }));
    }
}
