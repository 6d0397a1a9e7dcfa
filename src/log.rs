//! The log, and a limit on what clients can make the server write to it.

use std::fmt::Arguments;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::config::server::LogFormat;
use crate::dns::Time;
use crate::files::{Problem, Problems};

const QUIET_SECS: u64 = 10;

/// Starts the log on standard error.
pub fn start(format: LogFormat) {
    let log = tracing_subscriber::fmt()
        .with_ansi(false)
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(std::io::stderr);
    // This fails only if the log has been started already.
    let _ = match format {
        LogFormat::Text => log.try_init(),
        LogFormat::Json => log.json().flatten_event(true).try_init(),
    };
}

pub fn problems(problems: &Problems) {
    problems.iter().for_each(problem);
}

pub fn problem(problem: &Problem) {
    if problem.is_error { tracing::error!("{problem}") } else { tracing::warn!("{problem}") }
}

/// Lets one kind of message through once in ten seconds. Holding one back writes no shared memory.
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
