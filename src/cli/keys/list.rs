//! `nibbled keys list`.

use std::collections::BTreeMap;

use serde::Serialize;

use super::zones::{for_each_zone, keys_of};
use crate::cli::outcome::{Outcome, say_json};
use crate::config::Config;
use crate::config::selection::signed_zones;
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::keys::folder::KeyFolder;
use crate::keys::key::Key;
use crate::keys::keyring::Keyring;
use crate::keys::state::{role, state, waits_for_parent};
use crate::keys::timing::PENDING;

/// Show each key's role, state and next event
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled keys list 2001:db8::/32 --json")]
pub struct List {
    /// Zones, by name or prefix [default: all]
    #[arg(value_name = "ZONE")]
    zones: Vec<ZoneName>,

    /// Print a JSON array, which includes the time of each event in each key's schedule
    #[arg(long)]
    json: bool,
}

/// What is shown of a key.
#[derive(Serialize)]
struct Listed {
    algorithm: u8,
    #[serde(skip)]
    algorithm_name: String,
    file: String,
    next_event: Option<NextEvent>,
    role: &'static str,
    state: &'static str,
    tag: u16,
    times: BTreeMap<&'static str, String>,
    waits_for_ds_seen: bool,
    waits_for_timer: bool,
    zone: String,
}

#[derive(Serialize)]
struct NextEvent {
    event: &'static str,
    time: String,
}

impl Listed {
    fn new(keyring: &Keyring, key: &Key, now: Time) -> Self {
        let next = key.timing.changes().filter(|(_, time)| now < *time).min_by_key(|(_, time)| *time);
        let times = key.timing.fields().filter(|(_, time)| *time != PENDING);
        Self {
            algorithm: key.algorithm.number(),
            algorithm_name: key.algorithm.to_string(),
            file: key.path.with_extension("key").to_string_lossy().into(),
            next_event: next.map(|(event, time)| NextEvent { event: event.field(), time: time.to_string() }),
            role: role(keyring, key),
            state: state(keyring, key, now),
            tag: key.tag,
            times: times.map(|(event, time)| (event.field(), time.to_string())).collect(),
            waits_for_ds_seen: waits_for_parent(&key.timing, now),
            waits_for_timer: key.timing.has_pending(),
            zone: key.zone.to_string(),
        }
    }

    fn row(self) -> [String; 6] {
        let next = match self.next_event {
            Some(NextEvent { event, time }) => format!("{event} at {time}"),
            None if self.waits_for_ds_seen => "a new DS at the parent".into(),
            None if self.waits_for_timer => "`keys maintain`".into(),
            None => "-".into(),
        };
        [self.zone, self.tag.to_string(), self.algorithm_name, self.role.into(), self.state.into(), next]
    }
}

impl List {
    pub(super) fn run(self, config: &Config) -> Outcome {
        let (folder, now) = (KeyFolder::of(config)?, Time::now());
        let mut listed = Vec::new();
        let (keyrings, end) =
            for_each_zone(signed_zones(config, &self.zones)?, |zone| keys_of(&folder, zone));
        for Keyring { mut keys, .. } in keyrings {
            keys.sort_by_key(|key| (key.timing.published_from(), key.tag));
            let keyring = Keyring::new(keys, 0);
            listed.extend(keyring.keys.iter().map(|key| Listed::new(&keyring, key, now)));
        }
        if self.json {
            return say_json(&listed).and(end);
        }
        let mut rows = vec![["ZONE", "TAG", "ALGORITHM", "ROLE", "STATE", "NEXT"].map(String::from)];
        rows.extend(listed.into_iter().map(Listed::row));
        let widths: [usize; 6] =
            std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
        rows.iter().try_for_each(|row| {
            let cells: Vec<_> =
                row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
            say!("{}", cells.join("  ").trim_end())
        })?;
        end
    }
}
