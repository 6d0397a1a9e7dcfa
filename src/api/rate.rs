//! Limits each client to its `max_rate`.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::config::client::ClientConfig;
use crate::files::parallel::locked;

/// A client that has been quiet may send this many seconds' worth of requests at once.
const BURST: Duration = Duration::from_secs(2);

/// For each client, the time at which its requests so far would have finished, had they come at exactly `max_rate`.
#[derive(Default)]
pub struct Rates(Mutex<HashMap<String, Instant>>);

impl Rates {
    pub fn admits(&self, client: &ClientConfig, now: Instant) -> bool {
        let mut all = locked(&self.0);
        let due = all.entry(client.name.clone()).or_insert(now);
        let next = now.max(*due) + Duration::from_secs(1) / client.max_rate;
        let is_admitted = next <= now + BURST;
        if is_admitted {
            *due = next;
        }
        is_admitted
    }

    /// Counts a body as one more request for each whole KiB, so that the rate also bounds how fast a client fills the
    /// history.
    pub fn charge(&self, client: &ClientConfig, octets: usize) {
        let mut all = locked(&self.0);
        if let Some(due) = all.get_mut(&client.name) {
            *due += Duration::from_secs(octets as u64 >> 10) / client.max_rate;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_gets_its_burst_and_then_its_rate_whatever_others_do() {
        let (rates, start) = (Rates::default(), Instant::now());
        let admitted = |name: &str, secs| {
            let client = ClientConfig { max_rate: 10, ..ClientConfig::unrestricted(name.into()) };
            (0..100).filter(|_| rates.admits(&client, start + Duration::from_secs(secs))).count()
        };
        assert_eq!(
            [admitted("a", 0), admitted("b", 0), admitted("a", 1), admitted("a", 3600)],
            [20, 20, 10, 20]
        );
        rates.charge(&ClientConfig { max_rate: 10, ..ClientConfig::unrestricted("a".into()) }, 45 << 10);
        assert_eq!([admitted("a", 3604), admitted("a", 3605)], [0, 5]);
    }
}
