//! `nibbled keys list`.

use serde_json::{Value, json};

use super::zones::{keys_of, signed_zones};
use crate::cli::outcome::Outcome;
use crate::config::Config;
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;
use crate::keys::keyring::{Keyring, holds};
use crate::keys::timing::{Event, Timing};

/// Show each key's role, state and next event
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled keys list 2001:db8::/32 --json")]
pub struct List {
    /// Zones, by name or prefix [default: all]
    #[arg(value_name = "ZONE")]
    zones: Vec<ZoneName>,

    /// Print a JSON array, with every time of each key
    #[arg(long)]
    json: bool,
}

impl List {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let (folder, now) = (KeyFolder::open(&config.server.keys)?, Time::now());
        let (mut objects, mut rows) =
            (Vec::new(), vec![["ZONE", "TAG", "ALGORITHM", "ROLE", "STATE", "NEXT"].map(String::from)]);
        for zone in signed_zones(config, &self.zones)? {
            let mut keys = keys_of(&folder, zone)?.keys;
            keys.sort_by_key(|key| (key.timing.published_from(), key.tag));
            let keyring = Keyring::new(keys, 0);
            for key in &keyring.keys {
                let (role, state) = (role(&keyring, key), state(&keyring, key, now));
                let next = key.timing.changes().filter(|(_, time)| now < *time).min_by_key(|(_, time)| *time);
                let times = key.timing.fields().map(|(event, time)| (event.field(), time.to_string()));
                let next_event =
                    next.map(|(event, time)| json!({"event": event.field(), "time": time.to_string()}));
                objects.push(json!({
                    "zone": key.zone.to_string(),
                    "tag": key.tag,
                    "algorithm": key.algorithm.number(),
                    "role": role,
                    "state": state,
                    "next_event": next_event,
                "waits_for_ds_seen": waits_for_parent(&key.timing),
                    "times": times.collect::<Value>(),
                    "file": key.path.with_extension("key").to_string_lossy(),
                }));
                let idle = if waits_for_parent(&key.timing) { "`keys ds-seen`" } else { "-" };
                let next = next.map_or(idle.into(), |(event, time)| format!("{} at {time}", event.field()));
                rows.push([
                    key.zone.to_string(),
                    key.tag.to_string(),
                    key.algorithm.to_string(),
                    role.into(),
                    state.into(),
                    next,
                ]);
            }
        }
        if self.json {
            return say!("{:#}", Value::from(objects));
        }
        let widths: [usize; 6] =
            std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
        rows.iter().try_for_each(|row| {
            let cells: Vec<_> =
                row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
            say!("{}", cells.join("  ").trim_end())
        })
    }
}

/// A key that is being replaced, and has no end until the operator has seen the new DS.
fn waits_for_parent(timing: &Timing) -> bool {
    timing.get(Event::SyncDelete).is_some()
        && timing.get(Event::Inactive).or(timing.get(Event::Delete)).is_none()
}

fn role(keyring: &Keyring, key: &Key) -> &'static str {
    let is_partner =
        |other: &Key| other.algorithm == key.algorithm && other.is_entry_point() != key.is_entry_point();
    let last = keyring.from(Time::EPOCH).iter().rfind(|phase| holds(&phase.published, key));
    match last.map_or(&keyring.keys, |phase| &phase.published).iter().any(|other| is_partner(other)) {
        true if key.is_entry_point() => "KSK",
        true => "ZSK",
        false => "combined",
    }
}

fn state(keyring: &Keyring, key: &Key, now: Time) -> &'static str {
    let phase = keyring.at(now);
    match (holds(&phase.published, key), phase.signs_with(key)) {
        _ if holds(&phase.overdue, key) => "overdue",
        (true, true) => "active",
        (false, true) => "signing",
        (true, false) if key.timing.has_passed(Event::Inactive, now) => "inactive",
        (true, false) => "published",
        (false, false) if key.timing.has_passed(Event::Delete, now) => "deleted",
        (false, false) => "pending",
    }
}
