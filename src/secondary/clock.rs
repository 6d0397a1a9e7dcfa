//! Watches for steps of the system clock, and for copies that expire.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::replicas::Replicas;
use crate::dns::Time;
use crate::site::live::Live;

const TICK: Duration = Duration::from_millis(200);
/// The smallest jump that counts as a step of the clock. A smaller one may just be this task running late.
const LEAST_STEP: Duration = Duration::from_secs(2);

pub async fn watch(live: Arc<Live>, replicas: Arc<Replicas>) {
    let (mut before, mut began) = (Time::now(), Instant::now());
    let mut expired = HashSet::new();
    loop {
        tokio::time::sleep(TICK).await;
        let (expected, now) = (before + began.elapsed(), Time::now());
        (before, began) = (now, Instant::now());
        let step = expected.until(now).max(now.until(expected));
        if step >= LEAST_STEP {
            let way = if expected < now { "forward" } else { "back" };
            tracing::warn!("the clock has stepped {way} by {} s", step.as_secs_f64().round());
            replicas.each(|replica| {
                replica.recompute_expiry(now);
                replica.wake.notify_one();
            });
        }
        let site = live.site.load();
        let has_expired =
            site.zones.values().filter(|zone| !zone.is_available(now) && zone.serial().is_some());
        let has_expired: HashSet<_> = has_expired.map(|zone| zone.config.apex).collect();
        for apex in has_expired.difference(&expired) {
            tracing::error!("the copy of {apex} has expired; the zone gets SERVFAIL until a primary answers");
            replicas.wake(apex);
        }
        expired = has_expired;
    }
}
