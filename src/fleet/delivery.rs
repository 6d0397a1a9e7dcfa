//! Sends one node its archive, and waits until the node serves it.

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::ask::{self, NoStatus};
use super::push_log::LockedPushLog;
use super::rsync;
use crate::config::node::{Destination, NodeConfig};
use crate::files::archive::{Archive, FILE_NAME};
use crate::files::atomic::{self, Access};
use crate::site::status::{Refusal, Status};

/// How long a node has to serve a new archive, unless the operator says otherwise.
pub const WAIT: Duration = Duration::from_secs(15);
/// How long to wait for a node that was already down. A report of a damaged archive, which has no ID, must also last
/// this long before it is taken to mean the archive just sent.
const GRACE: Duration = Duration::from_secs(1);

/// What a delivery is doing now, for the progress display.
#[derive(Clone, Copy)]
pub enum Step<'n> {
    Asking(&'n NodeConfig),
    /// With the percentage that is done.
    Sending(&'n NodeConfig, u8),
    Waiting(&'n NodeConfig),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Delivery {
    Serves(Status),
    /// The archive was sent, and the caller chose not to wait for the node.
    Sent,
    /// The archive did not reach the node. `is_up` says whether the node answers DNS queries.
    NotSent {
        cause: String,
        is_up: bool,
    },
    /// The archive was sent, but the node gave no status before or after.
    Unheard(NoStatus),
    /// The archive was sent, and the node then stopped answering.
    Lost(NoStatus),
    Refused(Refusal),
    /// The archive was sent, but the node still serves what it did before.
    Late(Status),
}

pub struct Deliverer<'a> {
    pub push_log: &'a LockedPushLog,
    pub wait: Duration,
    pub progress: &'a dyn Fn(Step<'_>),
}

impl Deliverer<'_> {
    pub(super) fn ask(&self, node: &NodeConfig) -> Result<Status, NoStatus> {
        (self.progress)(Step::Asking(node));
        ask::status(node.address, None, ask::TRIES)
    }

    /// `before` is the status that the node gave just before this delivery.
    pub(super) fn deliver(&self, node: &NodeConfig, archive: &Archive, before: Option<&Status>) -> Delivery {
        match self.send(node, archive) {
            Err(cause) => Delivery::NotSent { cause, is_up: before.is_some() },
            Ok(()) if self.wait.is_zero() => Delivery::Sent,
            Ok(()) => self.wait_for(node, archive, before),
        }
    }

    fn send(&self, node: &NodeConfig, archive: &Archive) -> Result<(), String> {
        let progress = |percent| (self.progress)(Step::Sending(node, percent));
        progress(0);
        // There is no fsync: a node that finds a half-written file after a power cut serves its last good archive.
        let write = |path: &_, access| {
            atomic::replace_unsynced(path, access, |out| archive.write(out))
                .map_err(|fault| fault.to_string())
        };
        match &node.push_to {
            Destination::Local(folder) => {
                atomic::remove_staged(folder);
                write(&folder.join(FILE_NAME), Access::secret_in(folder))
            }
            Destination::Remote(folder) => {
                let (file, lock) = (self.push_log.outgoing(), self.push_log.share_lock());
                write(&file, Access::Private)?;
                let sent = lock
                    .map_err(|cause| cause.to_string())
                    .and_then(|lock| rsync::send(&file, folder, lock, &progress));
                // If the file cannot be removed, the next delivery replaces it.
                let _ = fs::remove_file(file);
                sent
            }
        }
    }

    fn wait_for(&self, node: &NodeConfig, archive: &Archive, before: Option<&Status>) -> Delivery {
        (self.progress)(Step::Waiting(node));
        let (id, ticket, start) = (archive.id(), archive.ticket(), Instant::now());
        let (mut has_answered, mut damaged_since) = (before.is_some(), None);
        loop {
            let asked = start.elapsed();
            // The last query is retried, so that one lost packet is not mistaken for a node that has died.
            let answer =
                ask::status(node.address, Some(&ticket), if asked < self.wait { 1 } else { ask::TRIES });
            has_answered |= answer.is_ok();
            let is_over = asked >= if has_answered { self.wait } else { self.wait.min(GRACE) };
            match answer {
                Ok(status) => match fate_of(&id, before, &status) {
                    Some(Delivery::Refused(Refusal { id: None, .. }))
                        if !is_over && damaged_since.get_or_insert_with(Instant::now).elapsed() < GRACE => {}
                    Some(fate) => return fate,
                    None if is_over => return Delivery::Late(status),
                    None => {}
                },
                Err(why) if is_over => {
                    return if has_answered { Delivery::Lost(why) } else { Delivery::Unheard(why) };
                }
                Err(_) => {}
            }
            sleep((start.elapsed() / 50).clamp(Duration::from_millis(4), Duration::from_millis(100)));
        }
    }
}

/// Whether the node has accepted or refused the archive with this ID. `None` if it has not read that archive yet.
pub(super) fn fate_of(id: &str, before: Option<&Status>, now: &Status) -> Option<Delivery> {
    let facts = |status: &Status| {
        let refusal = status.refusal.as_ref().map(|refusal| (refusal.summary.clone(), refusal.id.clone()));
        (status.reads, status.archive.clone(), refusal)
    };
    if before.map(facts) == Some(facts(now)) {
        return None;
    }
    match &now.refusal {
        Some(refusal) => {
            refusal.id.as_ref().is_none_or(|theirs| theirs == id).then(|| Delivery::Refused(refusal.clone()))
        }
        None => now.archive.as_ref().is_some_and(|own| own.id == id).then(|| Delivery::Serves(now.clone())),
    }
}
