//! Finds a command's configuration: the key host's `nibbled.toml`, a node's `site.tar`, or the environment.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::inbox::Inbox;
use super::process;
use crate::config::Config;
use crate::files::archive::{self, Archive};
use crate::files::watch::Watched;
use crate::files::{Place, Problem, Problems};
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

/// What a command that only reads must tell the operator if a folder has both `nibbled.toml` and `site.tar`.
pub enum Ambiguity {
    ArchivePreferred {
        tar: Place,
        plain: Place,
    },
    /// The warning says why a server would refuse the archive.
    ArchiveRefused(Problem),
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
            // If the folder has no site at all, return `None`, so that the error names the file that the operator gave.
            Self::File(path) if path.ends_with(archive::CONFIG) && has_site(path) => {
                Some(path.with_file_name(archive::FILE_NAME))
            }
            _ => None,
        }
    }

    /// The source that a server would read if there were no archive.
    pub fn plain(&self) -> Self {
        match self {
            Self::Archive(path) => Self::File(path.with_file_name(archive::CONFIG)),
            other => other.clone(),
        }
    }

    /// The source that a server started here would try. Commands that only read use it.
    pub fn as_served(&self) -> (Self, Option<Ambiguity>) {
        let Some(archive) = self.archive().filter(|path| path.exists()) else { return (self.clone(), None) };
        let mut ambiguity = None;
        if let Self::File(path) = self
            && path.exists()
        {
            let [tar, plain] = [&archive, path].map(Place::file);
            // An archive that has never been served may be just a backup that happens to be named site.tar.
            if !Inbox::last_good(&archive).exists()
                && let Err(flaw) = Archive::open(&archive)
            {
                let warning = tar.warning(format_args!(
                    "a server would refuse this file, and serve {plain} instead: {flaw}"
                ));
                return (self.clone(), Some(Ambiguity::ArchiveRefused(warning)));
            }
            ambiguity = Some(Ambiguity::ArchivePreferred { tar, plain });
        }
        (Self::Archive(archive), ambiguity)
    }

    /// Fails on a node. Commands that edit or push the site need the operator's own files.
    pub fn original(&self) -> Result<&Self, Problem> {
        let is_node = |_: &PathBuf| !matches!(self, Self::File(path) if path.exists());
        let cause = "this is a node's copy of the site; run the command on the key host, which pushes it";
        self.archive().filter(is_node).map_or(Ok(self), |archive| Err(Place::file(archive).error(cause)))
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
}

/// Whether there is a configuration at `path`, or an archive that can take its place.
fn has_site(path: &Path) -> bool {
    let archive = path.with_file_name(archive::FILE_NAME);
    path.exists() || archive.exists() || Inbox::last_good(&archive).exists()
}
