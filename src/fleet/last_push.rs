//! The site as it was last pushed, which is what the key timer works on.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::pack::Packer;
use super::push_log::{LockedPushLog, Record};
use crate::config::Config;
use crate::dns::Time;
use crate::files::{Problem, Problems};
use crate::site::Loader;
use crate::site::status::InService;

/// The configuration of the last push.
///
/// `edited` is the operator's current configuration, if it can be read. The key folders and key lifetimes are taken
/// from it, since those settings do not affect the nodes.
pub fn config(
    last: &Record,
    home: &Path,
    edited: Option<&Config>,
    problems: &mut Problems,
) -> Option<Config> {
    let mut config = Config::as_pushed(&last.archive, &last.path, home, problems)?;
    let Some(edited) = edited else { return Some(config) };
    config.server.keys.clone_from(&edited.server.keys);
    config.server.export_to.clone_from(&edited.server.export_to);
    let zones: HashMap<_, _> = edited.zones.iter().map(|zone| (zone.apex, zone)).collect();
    for zone in &mut config.zones {
        if let Some(new) = zones.get(&zone.apex) {
            let zone = Arc::make_mut(zone);
            (zone.ksk_lifetime, zone.zsk_lifetime) = (new.ksk_lifetime, new.zsk_lifetime);
        }
    }
    Some(config)
}

/// Rebuilds the record of a push that is lost or damaged. This works only if the site at `path` still has exactly the
/// files that were pushed. Returns whether the record was rebuilt.
pub fn recover(push_log: &LockedPushLog, path: &Path, served: &InService) -> Result<bool, Problem> {
    let is_damaged =
        || push_log.push_log.last_time() == Ok(Some(served.pushed)) && push_log.push_log.last().is_err();
    if !push_log.push_log.has_missed(served.pushed) && !is_damaged() {
        return Ok(false);
    }
    let packer = Packer::new(path);
    let record =
        packer.load(&mut Loader::for_reading(Time::now())).and_then(|site| packer.record(&site).ok());
    let Some(mut record) = record.filter(|record| record.label.edition == served.edition) else {
        return Ok(false);
    };
    record.label.pushed = served.pushed;
    push_log.add(&record).map(|()| true)
}
