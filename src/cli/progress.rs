//! A line on the terminal that says what a slow command is doing.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::outcome::counted;
use crate::dns::time::spell;
use crate::fleet::delivery::Step;

pub struct Progress(ProgressBar);

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{spinner} {wide_msg} {elapsed}")
            .map(|style| style.tick_chars("|/-\\ "));
        let bar =
            ProgressBar::new_spinner().with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    pub fn show(&self, doing: impl Into<String>) {
        self.0.set_message(doing.into());
    }

    /// Shows progress through many small steps. If standard error is not a terminal, a long job prints a line after
    /// each tenth.
    pub fn count(&self, verb: &str, done: usize, all: usize, noun: &str) {
        let line = || format!("{verb} {done} of {}", counted(all, noun));
        if !self.0.is_hidden() {
            let left = self.0.elapsed().as_secs() * (all - done) as u64 / done.max(1) as u64;
            self.show(format!("{}, about {} left", line(), spell(Duration::from_secs(left))));
        } else if done == all || done.is_multiple_of(all.div_ceil(10).max(500)) {
            tell!("{}", line());
        }
    }

    pub fn step(&self, step: Step<'_>) {
        self.show(match step {
            Step::Asking(node) => format!("{}: asking what it serves", node.name),
            Step::Sending(node, percent) => format!("{}: sending site.tar, {percent}%", node.name),
            Step::Waiting(node) => format!("{}: waiting until it serves the new site.tar", node.name),
        });
    }

    /// Hides the progress line while `print` writes.
    pub fn pause<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }
}
