//! A line on the terminal that says what a slow command is doing. A log or a pipe gets nothing.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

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

    pub fn step(&self, step: Step<'_>) {
        self.show(match step {
            Step::Asking(node) => format!("{}: asking what it serves", node.name),
            Step::Sending(node, percent) => format!("{}: sending site.tar, {percent}%", node.name),
            Step::Waiting(node) => format!("{}: waiting until it serves the new site.tar", node.name),
        });
    }

    /// Takes the line away while `print` writes.
    pub fn pause<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }
}
