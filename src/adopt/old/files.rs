//! Reads the old server's zones from its files, and works out which zone each file is for.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use ipnet::Ipv4Net;

use super::zones::{OldZone, OldZones};
use crate::dns::Name;
use crate::dns::reverse::{ZoneName, name_of};
use crate::dns::text::decimal_octet;
use crate::files::inputs::Inputs;
use crate::files::source::Files;
use crate::files::{Place, Problem, Problems, text};
use crate::zone::validate::Provenance;
use crate::zonefile::{self, Context};

/// A zone file, and its zone if the operator has named that.
#[derive(Clone)]
pub struct ZoneFile {
    pub zone: Option<ZoneName>,
    pub path: PathBuf,
}

impl ZoneFile {
    /// Reads `FILE` or `ZONE=FILE`.
    pub fn parse(text: &str) -> Result<Self, String> {
        match text.split_once('=').filter(|_| !Path::new(text).exists()) {
            Some((zone, path)) => Ok(Self { zone: Some(zone.parse()?), path: path.into() }),
            None => Ok(Self { zone: None, path: text.into() }),
        }
    }
}

/// `named` are the zones that the command line lists apart from the files. The result is whole only if `problems` has no error.
pub fn read(files: &[ZoneFile], named: &[ZoneName], problems: &mut Problems) -> OldZones {
    let listed: Vec<_> = named.iter().flat_map(ZoneName::apexes).collect();
    let mut zones = OldZones::default();
    for (index, ZoneFile { zone, path }) in files.iter().enumerate() {
        let file = Place::file(path);
        let Some(text) = problems.keep(text::read(path).map_err(|cause| file.unreadable(cause))) else {
            continue;
        };
        let in_order = listed.get(index).filter(|_| listed.len() == files.len());
        let by_file_name = zone_in_file_name(path).filter(|apex| in_order.is_none() || listed.contains(apex));
        let apexes = match zone {
            Some(zone) => zone.apexes(),
            None => {
                zonefile::declared_apex(&text).or(by_file_name).or(in_order.copied()).into_iter().collect()
            }
        };
        if apexes.is_empty() {
            problems.push(
                file.error("neither its text nor its name says which zone it is for; give it as ZONE=FILE"),
            );
        }
        let shared_by = if let Some(ZoneName::Prefix(prefix)) = zone { Some(*prefix) } else { None };
        for apex in &apexes {
            if let Some(first) = zones.get(apex.view()) {
                problems.push(file.error(format_args!("the zone {apex} is also in {}", first.source)));
                continue;
            }
            // BIND looks for an included file in its working folder, so this does too if it is not beside the zone file.
            let (provenance, folder) = (Provenance::Operator { signed: true }, Path::new(""));
            let context =
                Context { apex: apex.view(), shared_by, provenance, path, folder, files: &Files::Disk };
            if let Some(store) = zonefile::read(context, text.clone(), &mut Inputs::default(), problems) {
                zones.add(OldZone { store: store.into(), source: file.to_string(), scripts: Vec::new() });
            }
        }
        problems.extend(journal_beside(path));
    }
    let is_read = |name: &ZoneName| {
        name.apexes().iter().any(|top| zones.all().iter().any(|zone| zone.store.apex().is_within(top.view())))
    };
    if let Some(name) = named.iter().find(|name| problems.errors() == 0 && !is_read(name)) {
        problems.push(Problem::new(format_args!("no file is for {name}; give its file as {name}=FILE")));
    }
    zones
}

fn journal_beside(path: &Path) -> Option<Problem> {
    let mut journal = path.as_os_str().to_owned();
    journal.push(".jnl");
    let cause =
        "the changes in this journal are not read; run `rndc sync -clean` first, or adopt with --server";
    Path::new(&journal).exists().then(|| Place::file(&journal).warning(cause))
}

/// Reads the usual names: `example.net.zone`, `db.example.net`, and `db.192.0.2` for a /24.
fn zone_in_file_name(path: &Path) -> Option<Name> {
    let name = path.file_name()?.to_str()?;
    let name = name.strip_suffix(".signed").unwrap_or(name);
    let name = name.strip_prefix("db.").unwrap_or(name);
    let name = [".zone", ".db", ".dns", ".hosts", ".rev", ".txt"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .unwrap_or(name);
    let octets: Option<Vec<_>> = name.split('.').map(|label| decimal_octet(label.as_bytes())).collect();
    match octets.as_deref() {
        Some(&[a, b, c]) => Some(name_of(Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), 24).into())),
        Some(_) => None,
        None => name.parse().ok().filter(|_| name.contains('.')),
    }
}
