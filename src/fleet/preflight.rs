//! The checks that a site must pass before it is pushed.

use std::path::Path;

use super::pack::Packer;
use super::push;
use super::push_log::PushLog;
use crate::config::Config;
use crate::dns::Time;
use crate::files::archive::Archive;
use crate::files::{Problem, Problems};
use crate::keys::folder::KeyFolder;
use crate::site::{Loader, Site};

/// A site whose only errors, if any, are bad rows.
pub struct Checked {
    pub site: Site,
    pub record: Archive,
    /// Locked, unless this is a dry run or no zone is signed.
    pub keys: KeyFolder,
}

/// Loads and packs the site. `on_load` gets the problems of the load, and the result is `None` if they forbid a push.
pub fn check(path: &Path, is_dry: bool, on_load: impl FnOnce(&Problems)) -> Result<Option<Checked>, Problem> {
    let (packer, mut loader) = (Packer::new(path), Loader::new(Time::now()));
    let config = packer.config(&mut loader.faults.general);
    let open = |config: &Config| {
        KeyFolder::original(&config.server.keys, is_dry || config.signed_zones().is_empty())
    };
    let keys = config.as_ref().map(open).transpose()?;
    let site = config.and_then(|config| loader.load(config));
    on_load(&loader.faults.all());
    let Some((site, keys)) = site.zip(keys).filter(|_| loader.faults.held_back.errors() == 0) else {
        return Ok(None);
    };
    Ok(Some(Checked { record: packer.record(&site)?, site, keys }))
}

/// The signs that this push would undo or lose something from the last push. `--force` overrides them.
pub fn objections(push_log: &PushLog, config: &Config, record: &Archive) -> Result<Problems, Problem> {
    let mut problems = Problems::default();
    if let Some(last) = push_log.last_label()? {
        problems.extend(push::shrunken_lists(&last.rows, &record.label.rows));
        problems.extend(push::drops_changes(&last, config));
        problems.extend(push::newer_push_on_node(push_log, config, record));
    }
    Ok(problems)
}
