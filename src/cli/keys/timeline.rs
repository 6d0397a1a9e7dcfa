//! What rollovers will do and when, and what each parent must be told.

use std::collections::BTreeMap;

use super::zones::some_of;
use crate::cli::outcome::Outcome;
use crate::dns::Time;
use crate::keys::ds;
use crate::keys::rollover::Margins;
use crate::keys::schedule::Schedule;
use crate::keys::timing::Event;
use crate::maintain::report::Task;

/// One timeline for all zones.
pub fn print(plans: &[Schedule], now: Time) -> Outcome {
    let most = |pick: fn(&Margins) -> std::time::Duration| {
        humantime::format_duration(plans.iter().map(|plan| pick(&plan.margins)).max().unwrap_or_default())
    };
    let (delay, dnskey, longest) = (most(|m| m.delay), most(|m| m.dnskey_ttl), most(|m| m.longest_ttl));
    let subject = if let [only] = plans { only.apex.to_string() } else { format!("{} zones", plans.len()) };
    say!("Timeline of {subject} (delay {delay}, DNSKEY TTL {dnskey}, longest TTL {longest}):")?;
    let mut events = BTreeMap::<_, Vec<_>>::new();
    for plan in plans {
        for (tag, is_entry_point, timing) in plan.keys() {
            for (event, time) in timing.changes().filter(|(_, time)| now < *time) {
                let age = if event <= Event::SyncPublish { "new" } else { "old" };
                let by_role = || format!("the {age} {}", if is_entry_point { "key" } else { "ZSK" });
                let key = tag.filter(|_| plans.len() == 1).map_or_else(by_role, |tag| format!("key {tag}"));
                events.entry((time, event, key)).or_default().push(plan.apex);
            }
        }
    }
    events.iter_mut().try_for_each(|((time, event, key), zones)| {
        zones.dedup();
        let zones = match plans.len() {
            1 => String::new(),
            all if all == zones.len() => ", in every zone".into(),
            _ => format!(", in {}", some_of(zones)),
        };
        say!("  {time}  {key} {}{zones}", event.effect())
    })?;
    if plans.iter().flat_map(Schedule::keys).any(|(.., timing)| timing.has_pending()) {
        say!(
            "  Each further step follows once `nibbled keys maintain` has seen every node serve the previous step."
        )?;
    }
    Ok(())
}

/// Prints the new DS records, grouped by parent.
pub fn print_tasks(tasks: &[Task], now: Time) -> Outcome {
    let mut lists = BTreeMap::<_, Vec<&Task>>::new();
    tasks.iter().for_each(|task| lists.entry((now < task.ready, &task.parent)).or_default().push(task));
    lists.iter().try_for_each(|((_, parent), tasks)| {
        let ready = tasks.iter().map(|task| task.ready).max().filter(|ready| now < *ready);
        let when = ready.map_or("Now".into(), |ready| format!("At {ready} or later,"));
        let which = if tasks.len() == 1 { "this one" } else { "these" };
        say!("{when} replace the DS at {parent} with {which}:")?;
        tasks.iter().try_for_each(|task| say!("  {}", ds::line(&task.key)))
    })
}
