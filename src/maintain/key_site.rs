//! The site on the key host, loaded for a command that changes or exports keys.

use crate::changes::for_commands;
use crate::config::Config;
use crate::dns::Time;
use crate::files::Problem;
use crate::keys::folder::KeyFolder;
use crate::site::{Loader, Site};

/// Who runs the command. Only the key timer may ask the nodes for their live changes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Operator,
    Timer,
}

pub struct KeySite {
    pub site: Site,
    /// Locked, unless this is a dry run.
    pub folder: KeyFolder,
    pub has_config_error: bool,
}

impl KeySite {
    /// Loads as much of the site as it can, and passes each problem to `on_problem`. `None` if no site results.
    ///
    /// The key folder is locked first, so that a second command sees all that the first command did.
    pub fn open(
        config: Config,
        caller: Caller,
        is_dry: bool,
        on_problem: impl FnMut(&Problem),
    ) -> Result<Option<Self>, Problem> {
        let folder = KeyFolder::original(&config.server.keys, is_dry)?;
        let mut loader = Loader::for_reading(Time::now());
        let mut site = loader.load_despite_errors(config);
        // Live changes matter to a rollover: they can have long TTLs, and can hold the DS of a zone that is served here.
        // If they are not read, `max_ttl` sets the waits.
        if let Some(site) = &mut site
            && (caller == Caller::Timer || !site.config.has_remote_changes())
        {
            for_commands::add(site, &mut loader.faults);
        }
        loader.faults.all().iter().for_each(on_problem);
        Ok(site.map(|site| Self { site, folder, has_config_error: loader.faults.general.errors() > 0 }))
    }

    /// Whether the configuration, or a signed zone's file or keys, are broken. A broken customer list does not count, since
    /// it does not affect the keys.
    pub fn has_errors(&self) -> bool {
        self.has_config_error || self.site.zones().any(|zone| zone.config.dnssec && zone.held_back.any())
    }
}
