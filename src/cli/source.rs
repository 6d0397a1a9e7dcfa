//! Where a command's configuration comes from.

use std::path::{Path, PathBuf};

use super::outcome::{Outcome, go_on, settle};
use crate::config::Config;
use crate::dns::Time;
use crate::files::{Problem, Problems};
use crate::server::process;
use crate::site::{Loader, Site};

const DEFAULT_FILES: [&str; 2] = ["nibbled.toml", "/etc/nibbled/nibbled.toml"];

#[derive(Clone)]
pub enum ConfigSource {
    File(PathBuf),
    Environment,
    /// None was named, and neither default file is there.
    Missing,
}

impl ConfigSource {
    pub fn new(named: Option<PathBuf>, from_env: bool) -> Self {
        let default =
            || DEFAULT_FILES.into_iter().map(Path::new).find(|path| path.exists()).map(PathBuf::from);
        if from_env { Self::Environment } else { named.or_else(default).map_or(Self::Missing, Self::File) }
    }

    fn read(&self, problems: &mut Problems) -> Option<Config> {
        match self {
            Self::File(path) => Config::load(path, problems),
            Self::Environment => Config::from_env(std::env::var_os, problems),
            Self::Missing => {
                let [here, system] = DEFAULT_FILES;
                let cause =
                    format!("there is no ./{here} or {system}; name one with -c, or run `nibbled init`");
                problems.keep(Err(Problem::new(cause)))
            }
        }
    }

    /// The configuration alone, without the files that it names.
    pub(super) fn config(&self) -> Outcome<Config> {
        let mut problems = Problems::default();
        settle(self.read(&mut problems), &problems)
    }

    /// The first step of [`Self::load`].
    pub fn config_for(&self, loader: &mut Loader) -> Option<Config> {
        if let Self::File(path) = self {
            loader.watched.add(path);
        }
        let config = self.read(&mut loader.faults.general)?;
        if let Some(user) = config.server.user.as_ref().filter(|_| loader.is_for_serving) {
            loader.faults.general.keep(process::find_user(user));
        }
        Some(config)
    }

    pub fn load(&self, loader: &mut Loader) -> Option<Site> {
        let config = self.config_for(loader)?;
        loader.load(config)
    }

    /// As much of the site as loads, once its problems have been printed. It fails only if the configuration is broken.
    pub(super) fn site(&self, is_for_serving: bool) -> Outcome<Site> {
        let mut loader = Loader::new(Time::now());
        loader.is_for_serving = is_for_serving;
        let site = self.load(&mut loader);
        go_on(site, &loader.faults)
    }
}
