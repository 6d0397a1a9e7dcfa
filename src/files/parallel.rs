//! Helpers for work that is shared between threads.

use std::collections::VecDeque;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Scope};

/// Work on fewer rows than this is not worth a thread.
const MANY_ROWS: usize = if cfg!(test) { 4 } else { 5000 };
/// How many inputs can queue for a pipeline's second thread, and how many results can queue behind
/// an unfinished result.
const MAX_QUEUED: usize = 2;
const MAX_PENDING: usize = 8;

/// Locks a mutex, even if another thread has panicked while it held the lock.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Maps the items on up to `width` threads, and keeps their order.
pub fn parallel_map<T: Sync, R: Send + Sync>(
    items: &[T],
    width: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let (next, results) = (AtomicUsize::new(0), items.iter().map(|_| OnceLock::new()).collect::<Vec<_>>());
    let run = || {
        let indexes = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        for (item, result) in indexes.map_while(|index| items.get(index).zip(results.get(index))) {
            result.get_or_init(|| work(item));
        }
    };
    thread::scope(|scope| {
        // If a thread cannot be started, the others do its share and the work only takes longer.
        (1..width.min(items.len())).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, run)));
        run();
    });
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}

fn second_thread() -> thread::Builder {
    thread::Builder::new().name("load".into())
}

/// Runs `other` on a thread of its own while this one runs `own`. With few rows, or if no thread can be started, they run
/// one after the other.
pub fn join<A, B: Send>(rows: usize, own: impl FnOnce() -> A, other: impl Fn() -> B + Sync) -> (A, B) {
    thread::scope(|scope| {
        let helper = (rows >= MANY_ROWS).then(|| second_thread().spawn_scoped(scope, &other));
        let first = own();
        match helper {
            Some(Ok(helper)) => (first, helper.join().unwrap_or_else(|panic| resume_unwind(panic))),
            _ => (first, other()),
        }
    })
}

/// Applies one function to a series of inputs, and returns the results in input order. A second thread handles as many
/// inputs as it can keep up with, and the caller's thread handles the rest.
pub struct Pipeline<'s, 'e, I, O> {
    scope: &'s Scope<'s, 'e>,
    work: &'s (dyn Fn(I) -> O + Sync),
    /// The channels to and from the second thread, which is started by the first call to `share`.
    helper: Option<(SyncSender<I>, Receiver<O>)>,
    /// `None` for a result that is to come from the second thread.
    pending: VecDeque<Option<O>>,
}

impl<'s, 'e, I: Send + 's, O: Send + 's> Pipeline<'s, 'e, I, O> {
    pub fn new(scope: &'s Scope<'s, 'e>, work: &'s (dyn Fn(I) -> O + Sync)) -> Self {
        Self { scope, work, helper: None, pending: VecDeque::new() }
    }

    pub fn do_here(&mut self, input: I) {
        self.pending.push_back(Some((self.work)(input)));
    }

    pub fn share(&mut self, input: I) {
        let (inputs, _) = self.helper.get_or_insert_with(|| {
            let ((inputs, queue), (done, results)) = (mpsc::sync_channel(MAX_QUEUED), mpsc::channel());
            let work = self.work;
            // If the thread cannot be started, the queue is closed and every input is handled by the caller's thread.
            let _ = second_thread().spawn_scoped(self.scope, move || {
                queue.into_iter().map(work).try_for_each(|result| done.send(result)).is_ok()
            });
            (inputs, results)
        });
        match inputs.try_send(input) {
            Ok(()) => self.pending.push_back(None),
            Err(TrySendError::Full(input) | TrySendError::Disconnected(input)) => self.do_here(input),
        }
    }

    /// The next result in order. If that is not ready, this returns `None`, but blocks instead if `wait` is set or more
    /// than [`MAX_PENDING`] results are pending.
    pub fn next(&mut self, wait: bool) -> Option<O> {
        let wait = wait || self.pending.len() > MAX_PENDING;
        if let (first @ None, Some((_, results))) = (self.pending.front_mut()?, &self.helper) {
            *first = Some(match wait {
                true => results.recv().expect("the second thread has panicked"),
                false => results.try_recv().ok()?,
            });
        }
        self.pending.pop_front()?
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn results_keep_their_order_while_the_second_thread_is_stuck() {
        let (gate, caller) = (Mutex::new(()), thread::current().id());
        let work = |number: usize| {
            let is_here = thread::current().id() == caller;
            let _passed = (!is_here).then(|| gate.lock());
            (number, is_here)
        };
        let results: Vec<_> = thread::scope(|scope| {
            let (mut pipeline, closed) = (Pipeline::new(scope, &work), gate.lock());
            (0..MAX_PENDING).for_each(|number| pipeline.share(number));
            assert_eq!(pipeline.next(false), None);
            drop(closed);
            std::iter::from_fn(|| pipeline.next(true)).collect()
        });
        assert!(results.iter().map(|(number, _)| *number).eq(0..MAX_PENDING));
        let shared = results.iter().filter(|(_, is_here)| !is_here).count();
        assert!((MAX_QUEUED..=MAX_QUEUED + 1).contains(&shared));
    }
}
