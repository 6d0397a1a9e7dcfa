//! Applies the changes that another node has sent.

use std::path::PathBuf;

use super::merge::merge;
use super::resync::Reread;
use super::state::Writer;
use super::storage::Access;
use crate::changes::database::{Database, Error, Result, Source};
use crate::changes::entry::Entry;
use crate::site::change_position::Position;

impl Writer {
    /// Notes which push another node serves, and which leader that push names.
    pub fn note_push(&mut self, pushed: u64, leader: &str) {
        let config = self.live.site.load().config.clone();
        if pushed > config.pushed() {
            self.update_site(|writer, _| writer.role.note_push(&config, pushed, leader));
        }
    }

    pub fn is_leader(&self) -> bool {
        self.role.is_leader(&self.live.site.load().config)
    }

    /// Notes that this node has fetched every entry from the nodes that answer. Until then, a new leader accepts no
    /// changes.
    pub fn note_survey(&mut self) {
        if self.awaits_survey() {
            self.role.has_surveyed = true;
            self.update_site(|writer, site| writer.resync(site, Reread::Edited));
        }
    }

    /// Appends entries that follow the position `after`. Returns false if this node has written an entry of its own
    /// meanwhile.
    pub fn follow(&mut self, after: Position, mut entries: Vec<Entry>) -> Result<bool> {
        self.update_site(|writer, site| {
            writer.prepare(site);
            if writer.position != after {
                return Ok(false);
            }
            writer.write(site, |batch| batch.append(&mut entries, Source::Peer))?;
            if writer.role.may_write(&site.config).is_ok() {
                writer.resync(site, Reread::Edited);
            }
            Ok(true)
        })
    }

    /// An empty change store to fill from another node, and its path.
    pub fn scratch(&self) -> Result<(Database, PathBuf)> {
        let storage = self.storage()?;
        Ok((storage.scratch()?, storage.scratch_path()))
    }

    /// Handles the whole change store of another node. It replaces this node's store only if it includes every entry
    /// here. Otherwise the leader merges the two, and a follower keeps its own.
    pub fn take_whole(&mut self, node: &str, theirs: Database) -> Result<()> {
        self.update_site(|writer, site| {
            let Some(storage) = &mut writer.storage else { return Ok(()) };
            match &storage.access {
                Access::ReadOnly(_, cause) | Access::Lost(cause @ Error::Failed(_)) => {
                    return Err(cause.clone());
                }
                Access::Lost(_) => {
                    let path = storage.path.clone();
                    storage.replace(theirs)?;
                    writer.reopen(site, &path);
                    tracing::warn!("the change store was lost, and has been fetched again from {node}");
                    return Ok(());
                }
                Access::Writable(own) if theirs.includes(writer.position)? => {
                    let changed = theirs.versions()?.into_iter().filter(|(_, version)| version.sum != 0);
                    storage.manifest.add(changed.map(|(apex, _)| apex))?;
                    own.replace_with(&theirs).inspect_err(|cause| writer.note_fault(site, cause))?;
                    tracing::info!("transferred all changes from {node}");
                }
                Access::Writable(_) if writer.role.is_leader(&site.config) => {
                    let rrsets = writer.write(site, |batch| merge(batch, node, &theirs))?;
                    tracing::warn!(rrsets, "merged the changes that only {node} had; see `nibbled history`");
                }
                Access::Writable(_) => return Err(Error::EntryMismatch(writer.position.number)),
            }
            writer.resync(site, Reread::All);
            Ok(())
        })
    }
}
