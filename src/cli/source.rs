//! Where a command's configuration comes from.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::outcome::{Outcome, failure, go_on, settle};
use crate::changes::database::Database;
use crate::changes::for_commands;
use crate::config::Config;
use crate::dns::Time;
use crate::files::archive::{self, Archive};
use crate::files::watch::Watched;
use crate::files::{Place, Problem, Problems};
use crate::server::inbox::Inbox;
use crate::server::process;
use crate::site::{Loader, Site};

const DEFAULT_FILES: [&str; 2] = ["nibbled.toml", "/etc/nibbled/nibbled.toml"];

#[derive(Clone)]
pub enum ConfigSource {
    File(PathBuf),
    /// A node's `site.tar`.
    Archive(PathBuf),
    Environment,
    /// None was named, and neither default folder has a site.
    Missing,
}

impl ConfigSource {
    pub fn new(named: Option<PathBuf>, from_env: bool) -> Self {
        let default =
            || DEFAULT_FILES.into_iter().map(Path::new).find(|path| has_site(path)).map(PathBuf::from);
        if from_env { Self::Environment } else { named.or_else(default).map_or(Self::Missing, Self::at) }
    }

    pub fn at(path: PathBuf) -> Self {
        if path.extension().is_some_and(|end| end == "tar") { Self::Archive(path) } else { Self::File(path) }
    }

    /// Where a server would look for an archive.
    pub fn archive(&self) -> Option<PathBuf> {
        match self {
            Self::Archive(path) => Some(path.clone()),
            // With nothing there at all, the error is about the file that was named.
            Self::File(path) if path.ends_with(archive::CONFIG) && has_site(path) => {
                Some(path.with_file_name(archive::FILE_NAME))
            }
            _ => None,
        }
    }

    /// What a server would read if there were no archive.
    pub fn plain(&self) -> Self {
        match self {
            Self::Archive(path) => Self::File(path.with_file_name(archive::CONFIG)),
            other => other.clone(),
        }
    }

    /// For a command that only reads: what a server would be offered here.
    pub fn served(&self) -> Self {
        let Some(archive) = self.archive().filter(|path| path.exists()) else { return self.clone() };
        if let Self::File(path) = self
            && path.exists()
        {
            let [tar, plain] = [&archive, path].map(Place::file);
            // Such a file may be nothing more than a backup with an unlucky name.
            if !Inbox::last_good(&archive).exists()
                && let Err(flaw) = Archive::open(&archive)
            {
                tell!("{}", tar.warning(format_args!("a server refuses this, and serves {plain}: {flaw}")));
                return self.clone();
            }
            tell!("note: this reads {tar}, which a server prefers to {plain}");
        }
        Self::Archive(archive)
    }

    /// For a command that works on the operator's own copy of the site.
    pub fn original(&self) -> Result<&Self, Problem> {
        let is_node = |_: &PathBuf| !matches!(self, Self::File(path) if path.exists());
        let cause = "this is a node's copy of the site; run the command on the host that pushes it";
        self.archive().filter(is_node).map_or(Ok(self), |archive| Err(Place::file(archive).error(cause)))
    }

    /// The file of [`Self::original`], and its folder.
    pub fn original_file(&self) -> Outcome<(&Path, &Path)> {
        match self.original()? {
            Self::File(path) if path.exists() => Ok((path, path.parent().unwrap_or(Path::new("")))),
            other => other
                .config()
                .and(Err(failure("this works on a configuration file, so it cannot take --from-env"))),
        }
    }

    pub fn read(&self, problems: &mut Problems) -> Option<Config> {
        match self {
            Self::File(path) => Config::load(path, problems),
            Self::Archive(path) => {
                let archive =
                    problems.keep(Archive::open(path).map_err(|flaw| Place::file(path).error(flaw)))?;
                Config::for_node(&archive, path, problems)
            }
            Self::Environment => Config::from_env(std::env::var_os, problems),
            Self::Missing => {
                let [here, system] = DEFAULT_FILES;
                let cause = format!(
                    "there is no ./{here} or {system}, and no site.tar in either folder; name one with -c, or run `nibbled init`"
                );
                problems.keep(Err(Problem::new(cause)))
            }
        }
    }

    /// The configuration alone, without the files that it names.
    pub(super) fn config(&self) -> Outcome<Config> {
        let mut problems = Problems::default();
        settle(self.read(&mut problems), &problems)
    }

    /// The first step of [`Self::load`]. `listen` is from the command line.
    pub fn config_to_serve(&self, loader: &mut Loader, listen: Option<&[SocketAddr]>) -> Option<Config> {
        if let Self::File(path) = self {
            loader.watched.add(path);
        }
        let mut config = self.read(&mut loader.faults.general)?;
        if loader.is_for_serving {
            process::fit(&mut config.server, listen, &mut loader.faults.general);
        }
        Some(config)
    }

    pub fn load(&self, loader: &mut Loader) -> Option<Site> {
        let site = self.config_to_serve(loader, None).and_then(|config| loader.load(config));
        if let Self::Archive(path) = self {
            loader.watched = Watched::default();
            loader.watched.add(path);
        }
        site
    }

    /// As much of the site as loads, once its problems have been printed. It fails only if the configuration is broken.
    pub(super) fn site(&self, is_for_serving: bool) -> Outcome<Site> {
        self.site_and_changes(is_for_serving).map(|(site, _)| site)
    }

    /// As [`Self::site`], with the store that its live changes come from.
    pub(super) fn site_and_changes(&self, is_for_serving: bool) -> Outcome<(Site, Option<Database>)> {
        let mut loader = Loader::new(Time::now());
        loader.is_for_serving = is_for_serving;
        let mut site = self.load(&mut loader);
        let changes = site.as_mut().and_then(|site| for_commands::add(site, &mut loader.faults));
        Ok((go_on(site, &loader.faults)?, changes))
    }
}

/// Whether there is a configuration at `path`, or an archive that can take its place.
fn has_site(path: &Path) -> bool {
    let archive = path.with_file_name(archive::FILE_NAME);
    path.exists() || archive.exists() || Inbox::last_good(&archive).exists()
}
