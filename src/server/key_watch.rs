//! Logs the events of the key schedules. This is only for the operator: answers follow a schedule without this task.

use std::sync::Arc;
use std::time::Duration;

use super::shared::Shared;
use crate::dns::Time;
use crate::keys::keyring::Keyring;
use crate::site::{Site, checks};

const REMINDER_SECS: u64 = 3600;

pub async fn run(shared: Arc<Shared>) {
    let mut before = Time::now();
    loop {
        tokio::time::sleep(Duration::from_millis(500)).await;
        let now = Time::now();
        let site = shared.live.site.load();
        for keyring in site.zones.values().filter_map(|zone| zone.keyring.as_ref()) {
            report(keyring, before, now);
        }
        report_export(&site, before, now);
        before = now;
    }
}

fn is_reminder_due(before: Time, now: Time) -> bool {
    before.secs() / REMINDER_SECS != now.secs() / REMINDER_SECS
}

/// Warns about the key export that ends first.
fn report_export(site: &Site, before: Time, now: Time) {
    let exports = site.zones.values().filter_map(|zone| Some((zone.export()?.until, zone)));
    let Some((until, zone)) = exports.min_by_key(|(until, _)| *until) else { return };
    let is_due = is_reminder_due(before, now) || before < until && until <= now;
    if is_due && let Some(problem) = checks::export_end(&site.config.server, zone, now) {
        problem.log();
    }
}

fn report(keyring: &Keyring, before: Time, now: Time) {
    let phase = keyring.at(now);
    let is_new = before < phase.from;
    for key in keyring.keys.iter().filter(|_| is_new) {
        for (event, _) in key.timing.changes().filter(|(_, time)| before < *time && *time <= now) {
            tracing::info!("by its schedule, key {} of {} {}", key.tag, key.zone, event.effect());
        }
    }
    if is_new || is_reminder_due(before, now) {
        for key in &phase.overdue {
            let (tag, zone) = (key.tag, key.zone);
            tracing::error!(
                "{zone} has no active key to succeed key {tag}, so that key keeps signing; run `nibbled keys roll`"
            );
        }
    }
}
