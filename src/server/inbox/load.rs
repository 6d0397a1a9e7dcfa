//! Decides whether a node serves an archive.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use crate::config::Config;
use crate::dns::Time;
use crate::files::archive::{Archive, ArchiveError, Sender};
use crate::files::atomic::Prepared;
use crate::files::{Place, Problem, Problems};
use crate::server::process;
use crate::site::status::{Condition, InService, Refusal};
use crate::site::{Loader, Site};

/// An archive that has loaded.
pub struct LoadedArchive {
    pub site: Site,
    pub loader: Loader,
    pub archive: Archive,
    /// The archive, written to a temporary file and ready to become the last good one.
    pub(super) copy: Option<Prepared>,
}

impl LoadedArchive {
    pub(super) fn in_service(&self) -> InService {
        let label = &self.archive.label;
        let node = label.node.clone().unwrap_or_default();
        InService { node, id: self.archive.id(), edition: label.edition.clone(), pushed: label.pushed }
    }

    /// Refuses an archive that did not load completely. A push is all or nothing. Keys from the key timer are checked
    /// zone by zone, so that one zone's bad keys do not let the other zones' signatures expire.
    pub(super) fn require_complete(self, path: &Path) -> Result<Self, Refused> {
        let lacks_keys =
            self.archive.label.sender == Sender::Push && self.loader.faults.held_back.errors() > 0;
        match (self.site.lacks_data(), lacks_keys) {
            (true, _) => Err(Refused::unloaded(path, &self.archive, &self.loader, DOES_NOT_LOAD)),
            (_, true) => {
                Err(Refused::unloaded(path, &self.archive, &self.loader, "its keys are not fit to serve"))
            }
            _ => Ok(self),
        }
    }
}

const DOES_NOT_LOAD: &str = "it does not load";

/// An archive that was refused, and so changes nothing.
pub struct Refused {
    pub refusal: Refusal,
    pub ticket: Option<String>,
    /// The problems to log.
    pub problems: Box<Problems>,
}

impl Refused {
    /// The server's condition after it has refused this archive.
    pub fn added_to(&self, before: &Condition) -> Arc<Condition> {
        let (refusal, ticket) = (Some(self.refusal.clone()), self.ticket.clone());
        Condition { reads: before.reads + 1, refusal, ticket, ..before.clone() }.into()
    }

    pub(super) fn invalid(path: &Path, error: &ArchiveError) -> Self {
        let mut problems = Box::<Problems>::default();
        problems.push(Place::file(path).error(format_args!("refused: {error}")));
        Self {
            refusal: Refusal { summary: error.summary().into(), id: None, detail: None },
            ticket: None,
            problems,
        }
    }

    fn unloaded(path: &Path, archive: &Archive, loader: &Loader, summary: &str) -> Self {
        let mut problems = Box::<Problems>::default();
        problems.extend(loader.faults.serious().cloned());
        let detail = problems.iter().next().map(Problem::to_string);
        problems.push(Place::file(path).error(format_args!("refused: {summary}")));
        let refusal = Refusal { summary: summary.into(), id: Some(archive.id()), detail };
        Self { refusal, ticket: Some(archive.ticket()), problems }
    }
}

/// Loads the archive that is, or was, at `path`. `old` is the site in service, and `listen` is from the command line.
pub(super) fn load(
    archive: Archive,
    path: &Path,
    listen: Option<&[SocketAddr]>,
    old: Option<&Site>,
    now: Time,
) -> Result<LoadedArchive, Refused> {
    let (mut loader, label) = (Loader::new(now), &archive.label);
    let in_service = old.and_then(|old| old.condition.archive.as_ref());
    if label.sender == Sender::Timer && in_service.is_some_and(|own| label.pushed < own.pushed) {
        let summary =
            "the key timer sent an older site than the one in service, as after a restore from a backup";
        return Err(Refused::unloaded(path, &archive, &loader, summary));
    }
    let config = Config::for_node(&archive, path, &mut loader.faults.general).map(|mut config| {
        process::fit(&mut config.server, listen, &mut loader.faults.general);
        config
    });
    let site = match old {
        Some(old) => loader.follow(config, old),
        None => config.and_then(|config| loader.start(config)),
    };
    match site {
        Some(site) => Ok(LoadedArchive { site, loader, archive, copy: None }),
        None => Err(Refused::unloaded(path, &archive, &loader, DOES_NOT_LOAD)),
    }
}
