//! A number that threads keep for the metrics.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
pub struct Count(AtomicU64);

impl Count {
    /// For a count that only one thread writes at a time, which needs no locked instruction.
    pub fn add(&self, amount: u32) {
        self.set(self.get() + u64::from(amount));
    }

    /// For a count that threads share.
    pub fn inc(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}
