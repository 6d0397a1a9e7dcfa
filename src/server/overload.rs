//! Decides when a UDP worker cannot sign as fast as it is asked.
//!
//! It watches the socket's queue, not the CPU load. A client that waits for its answers can keep a worker busy, but can
//! never queue more than its window of outstanding queries.

use std::time::Duration;

use super::socket::{BATCH, Backlog};
use crate::dns::Time;

/// About what the kernel charges a socket for one small datagram.
const BYTES_PER_QUERY: u32 = 832;
/// A queue shorter than this may be just one client's window, so it is not overload, however slow the keys are.
const LEAST_QUERIES: u32 = 512;
/// A queue above this size, about 2,500 queries, is long. The rest of a larger buffer is kept for stalls.
const MOST_BYTES: u32 = 2 << 20;
/// With fewer fresh signatures in a batch than this, shedding would save little, and a long queue is put down to a
/// stall.
const FEW_SIGNATURES: u32 = BATCH as u32 / 8;
/// If a query takes longer than this, as it does only with slow keys, signing is blamed even with few fresh signatures.
const LONGEST_UNSIGNED: Duration = Duration::from_micros(50);
const LONGEST_WAIT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct OverloadDetector {
    /// When the last batch began, if it was a full batch and was not shed.
    last_signing_batch: Option<Time>,
    cost_per_query: Duration,
    /// A moving sum of the fresh signatures in such batches. It is about eight times the mean for one batch.
    signatures: u32,
}

impl OverloadDetector {
    /// Notes the fresh signatures of the batch that has just ended.
    pub fn count(&mut self, made: u32) {
        if self.last_signing_batch.is_some() {
            self.signatures = self.signatures * 7 / 8 + made;
        }
    }

    /// Whether to shed the batch that begins `now`. `backlog` is `None` if receiving that batch emptied the queue.
    pub fn should_shed(&mut self, backlog: Option<Backlog>, now: Time) -> bool {
        let began = self.last_signing_batch.take();
        let Some(Backlog { bytes, capacity }) = backlog else { return false };
        if let Some(began) = began {
            // Smoothed and capped, so that one stall of the machine does not count as slow signing.
            let sample =
                (began.until(now) / BATCH as u32).min(self.cost_per_query * 2 + Duration::from_micros(50));
            self.cost_per_query = (self.cost_per_query * 7 + sample) / 8;
        }
        let queries = bytes / BYTES_PER_QUERY;
        let is_long =
            bytes > MOST_BYTES || queries > LEAST_QUERIES && self.cost_per_query * queries > LONGEST_WAIT;
        let is_from_signing = self.signatures / 8 >= FEW_SIGNATURES || self.cost_per_query > LONGEST_UNSIGNED;
        let is_overloaded = bytes > capacity / 2 || is_long && is_from_signing;
        self.last_signing_batch = (!is_overloaded).then_some(now);
        is_overloaded
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case::the_benchmark(25, 32, 100, false)]
    #[case::a_wide_window(25, 32, 2000, false)]
    #[case::a_window_of_slow_signatures(2000, 32, 200, false)]
    #[case::a_long_queue(25, 32, 2600, true)]
    #[case::a_long_wait(600, 32, 600, true)]
    #[case::a_stall_while_most_signatures_are_cached(15, 1, 9000, false)]
    #[case::a_few_slow_signatures(200, 1, 2000, true)]
    #[case::a_filling_buffer(5, 0, 10_100, true)]
    fn only_a_long_queue_is_overload(
        #[case] micros_each: u64,
        #[case] made: u32,
        #[case] queued: u32,
        #[case] sheds: bool,
    ) {
        let (mut detector, backlog) =
            (OverloadDetector::default(), Backlog { bytes: queued * BYTES_PER_QUERY, capacity: 16 << 20 });
        let mut starts =
            (0..100).map(|batch| Time::EPOCH + Duration::from_micros(batch * micros_each * BATCH as u64));
        let is_shed = |now| {
            detector.count(made);
            detector.should_shed(Some(backlog), now)
        };
        assert_eq!(starts.any(is_shed), sheds);
        assert!(!detector.should_shed(None, Time::from_secs(60)));
    }
}
