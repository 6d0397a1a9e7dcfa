//! How far a server has got in the log of live changes.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The name, in wire format, of the zone in which the nodes send each other the log.
pub const CHANGES_ZONE: &[u8] = b"\x07changes\x07nibbled\0";

/// Identifies one entry of the log. The default value is the position before the first entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Counts the entries from 1.
    pub number: u64,
    /// Identifies the run that wrote the entry. A run begins each time a server opens its change store, and gets a
    /// random number. Two nodes that write different entries, or one node before and after a restore from a backup, can
    /// repeat a `number` but never a whole position.
    pub run: u64,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:x}", self.number, self.run)
    }
}

impl FromStr for Position {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (number, run) = text.split_once('-').ok_or(())?;
        Ok(Self { number: number.parse().map_err(drop)?, run: u64::from_str_radix(run, 16).map_err(drop)? })
    }
}

/// These names are in the status record and in `status --json`, so programs rely on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// The node is the leader: it accepts changes from clients.
    #[serde(rename = "primary")]
    Leader,
    Follower,
    /// The node serves its changes, but its change store cannot be written.
    Unwritable,
    /// The node's change store is missing or damaged.
    Lost,
}

impl State {
    const NAMES: [(Self, &str); 4] = [
        (Self::Leader, "primary"),
        (Self::Follower, "follower"),
        (Self::Unwritable, "unwritable"),
        (Self::Lost, "lost"),
    ];

    pub fn is_healthy(self) -> bool {
        matches!(self, Self::Leader | Self::Follower)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize].1)
    }
}

impl FromStr for State {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        Self::NAMES.into_iter().find(|(_, name)| *name == text).map(|(state, _)| state).ok_or(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// The position of the last entry that is served.
    pub position: Position,
    pub state: State,
}
