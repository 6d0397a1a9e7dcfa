//! Which zone a file is for, where its text does not say.

use std::net::Ipv4Addr;
use std::path::Path;

use ipnet::Ipv4Net;

use crate::dns::Name;
use crate::dns::reverse::{ZoneName, is_reverse, name_of};
use crate::dns::text::decimal_octet;

/// Works out a file's zone from the file's name. `listed` are the zones on the command line, and `in_order` is the zone
/// whose position in that list matches the file's position. The error says why the zone cannot be decided.
pub fn zone_of(path: &Path, listed: &[Name], in_order: Option<&Name>) -> Result<Name, String> {
    let readings = readings(path);
    let is_inside =
        |apex: &&Name| is_reverse(apex.view()) && listed.iter().any(|top| apex.view().is_within(top.view()));
    let choices: [Vec<&Name>; 3] = [
        readings.iter().filter(|apex| listed.contains(apex)).collect(),
        readings.iter().filter(is_inside).chain(in_order).collect(),
        readings.iter().collect(),
    ];
    match choices.iter().find(|choice| !choice.is_empty()).map_or(&[][..], Vec::as_slice) {
        [only] => Ok(**only),
        [one, other, ..] => Err(format!("it could be for {one} or for {other}")),
        [] => Err("neither its text nor its name says which zone it is for".into()),
    }
}

/// The zone that a word after `--file FILE` names, if no file has that name. If the first file is itself named exactly
/// like a zone, a word that looks like a domain is more likely a missing file, and gives `None`.
pub fn zone_after_files(word: &Path, first_file: &Path) -> Option<ZoneName> {
    let is_bare = |path: &Path| {
        let own = path.file_name().and_then(|name| name.to_str()?.parse().ok());
        own.is_some_and(|own| readings(path) == [own])
    };
    match word.to_str().filter(|_| word.symlink_metadata().is_err())?.parse().ok()? {
        ZoneName::Domain(apex) if is_bare(first_file) || !(is_bare(word) || is_reverse(apex.view())) => None,
        zone => Some(zone),
    }
}

/// The zones that a usual file name can stand for: `example.net.zone`, `db.example.net`, or a /24's octets in either order.
fn readings(path: &Path) -> Vec<Name> {
    let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let name = name.strip_suffix(".signed").unwrap_or(name);
    let name = name.strip_prefix("db.").unwrap_or(name);
    let name = [".zone", ".db", ".dns", ".hosts", ".rev", ".txt"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .unwrap_or(name);
    let octets: Option<Vec<_>> = name.split('.').map(|label| decimal_octet(label.as_bytes())).collect();
    match octets.as_deref() {
        Some(&[a, b, c]) => {
            let is_unicast = |first: &u8| (1..224).contains(first);
            let orders = [(a, c), (c, a)].into_iter().take(if a == c { 1 } else { 2 });
            let networks = orders.filter(|(first, _)| is_unicast(first));
            networks
                .map(|(first, third)| {
                    name_of(Ipv4Net::new_assert(Ipv4Addr::new(first, b, third, 0), 24).into())
                })
                .collect()
        }
        Some(_) => Vec::new(),
        None => name.parse().into_iter().filter(|_| name.contains('.')).collect(),
    }
}
