//! Reads a command's configuration or site, and prints the problems that it finds.

use std::path::Path;

use super::outcome::{Outcome, failure, go_on, settled};
use crate::changes::database::Database;
use crate::changes::for_commands;
use crate::config::Config;
use crate::dns::Time;
use crate::server::config_source::{Ambiguity, ConfigSource};
use crate::site::{Loader, Site};

impl ConfigSource {
    /// As [`Self::as_served`], and says which file was chosen if there are two.
    pub(super) fn served(&self) -> Self {
        let (source, ambiguity) = self.as_served();
        match ambiguity {
            Some(Ambiguity::ArchivePreferred { tar, plain }) => {
                tell!("note: reading {tar}, which a server prefers to {plain}")
            }
            Some(Ambiguity::ArchiveRefused(warning)) => tell!("{warning}"),
            None => {}
        }
        source
    }

    /// The file of [`Self::original`], and its folder.
    pub(super) fn original_file(&self) -> Outcome<(&Path, &Path)> {
        match self.original()? {
            Self::File(path) if path.exists() => Ok((path, path.parent().unwrap_or(Path::new("")))),
            other => other.config().and(Err(failure(
                "this command needs a configuration file, so it cannot be used with --from-env",
            ))),
        }
    }

    /// The configuration alone, without the files that it names.
    pub(super) fn config(&self) -> Outcome<Config> {
        settled(|problems| self.read(problems))
    }

    /// As much of the site as loads, once its problems have been printed. It fails only if the configuration is broken.
    pub(super) fn site(&self, is_for_serving: bool) -> Outcome<Site> {
        self.site_and_changes(is_for_serving).map(|(site, _)| site)
    }

    /// As [`Self::site`], and also returns the change store.
    pub(super) fn site_and_changes(&self, is_for_serving: bool) -> Outcome<(Site, Option<Database>)> {
        let mut loader = Loader::new(Time::now());
        loader.is_for_serving = is_for_serving;
        let mut site = self.load(&mut loader);
        let changes = site.as_mut().and_then(|site| for_commands::add(site, &mut loader.faults));
        Ok((go_on(site, &loader.faults)?, changes))
    }
}
