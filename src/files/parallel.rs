//! Two parts of a long load, side by side.

use std::panic::resume_unwind;
use std::thread;

/// Work on fewer rows than this is not worth a thread.
const MANY_ROWS: usize = if cfg!(test) { 4 } else { 5000 };

/// Runs `other` on a thread of its own while this one runs `own`. With few rows, or if no thread can be started, they run
/// one after the other.
pub fn join<A, B: Send>(rows: usize, own: impl FnOnce() -> A, other: impl Fn() -> B + Sync) -> (A, B) {
    thread::scope(|scope| {
        let start = || thread::Builder::new().name("load".into()).spawn_scoped(scope, &other);
        let helper = (rows >= MANY_ROWS).then(start);
        let first = own();
        match helper {
            Some(Ok(helper)) => (first, helper.join().unwrap_or_else(|panic| resume_unwind(panic))),
            _ => (first, other()),
        }
    })
}
