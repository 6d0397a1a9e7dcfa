//! Limits how often a remote sender can make the server write to its log.

use std::fmt::Arguments;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::dns::Time;

const QUIET_SECS: u64 = 10;

/// Logs one kind of message at most once in ten seconds. Suppressing a message writes to no shared memory.
pub struct Throttle {
    last: AtomicU64,
}

impl Throttle {
    pub const fn new() -> Self {
        Self { last: AtomicU64::new(0) }
    }

    fn admits(&self, now: Time) -> bool {
        let last = self.last.load(Relaxed);
        now.secs().abs_diff(last) >= QUIET_SECS
            && self.last.compare_exchange(last, now.secs(), Relaxed, Relaxed).is_ok()
    }

    pub fn warn(&self, now: Time, message: Arguments<'_>) {
        if self.admits(now) {
            tracing::warn!("{message} (logged at most once in {QUIET_SECS} s)");
        }
    }

    pub fn error(&self, now: Time, message: Arguments<'_>) {
        if self.admits(now) {
            tracing::error!("{message} (logged at most once in {QUIET_SECS} s)");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_repeats_only_after_ten_seconds() {
        let throttle = Throttle::new();
        let admitted: Vec<_> = (100..125).filter(|secs| throttle.admits(Time::from_secs(*secs))).collect();
        assert_eq!(admitted, [100, 110, 120]);
    }
}
