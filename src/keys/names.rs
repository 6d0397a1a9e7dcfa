//! The names of the files in a key folder.

use percent_encoding::percent_decode_str;

use super::algorithm::Algorithm;
use crate::dns::{Name, NameRef};

/// The marker file of an export. It is written before the first key.
pub const EXPORT_MARK: &str = "EXPORTED";

/// The folder for the keys that an import has replaced.
pub const SET_ASIDE: &str = "replaced";

pub fn private(zone: NameRef<'_>, algorithm: Algorithm, tag: u16) -> String {
    format!("K{}.+{:03}+{tag:05}.private", zone.file_name(), algorithm.number())
}

pub fn manifest(zone: NameRef<'_>) -> String {
    format!("K{}.export", zone.file_name())
}

/// The zone and the tag of either file of a pair.
pub fn parse_pair(name: &str) -> Option<(Name, u16)> {
    let stem = name.strip_suffix(".key").or(name.strip_suffix(".private"))?.strip_prefix(['K', 'k'])?;
    let [tag, _algorithm, labels] = stem.rsplitn(3, '+').collect::<Vec<_>>()[..] else { return None };
    Some((parse_zone(labels)?, tag.parse().ok()?))
}

/// The zone of a manifest.
pub fn parse_manifest(name: &str) -> Option<Name> {
    parse_zone(name.strip_suffix(".export")?.strip_prefix('K')?)
}

fn parse_zone(labels: &str) -> Option<Name> {
    let mut zone = Name::ROOT;
    for label in labels.rsplit('.').filter(|label| !label.is_empty()) {
        zone.prepend(&percent_decode_str(label).collect::<Vec<_>>())?;
    }
    Some(zone)
}
