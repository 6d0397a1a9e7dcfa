//! Reads the old server's zones from its files, and works out which zone each file is for.

use std::path::{Path, PathBuf};

use super::file_names;
use super::zones::{OldZone, OldZones};
use crate::dns::reverse::ZoneName;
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
    let (files, named) = sort_arguments(files, named);
    let listed: Vec<_> = named.iter().flat_map(ZoneName::apexes).collect();
    let mut zones = OldZones::default();
    for (index, ZoneFile { zone, path }) in files.iter().enumerate() {
        let file = Place::file(path);
        let Some(text) = problems.keep(text::read(path).map_err(|cause| file.unreadable(cause))) else {
            continue;
        };
        let in_order = listed.get(index).filter(|_| listed.len() == files.len());
        let apexes = match (zone, zonefile::declared_apex(&text)) {
            (Some(zone), _) => zone.apexes(),
            (None, Some(apex)) => vec![apex],
            (None, None) => {
                let found = file_names::zone_of(path, &listed, in_order);
                let found = found.map_err(|why| file.error(format_args!("{why}; give it as ZONE=FILE")));
                problems.keep(found).into_iter().collect()
            }
        };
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
                zones.add(OldZone::new(store, file.to_string(), Vec::new()));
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

/// `--file` takes every word after it, so the zones of `--file FILE ZONE` arrive among the files.
fn sort_arguments<'f>(words: &'f [ZoneFile], named: &[ZoneName]) -> (Vec<&'f ZoneFile>, Vec<ZoneName>) {
    let (mut files, mut named) = (Vec::<&ZoneFile>::new(), named.to_vec());
    for word in words {
        let first = files.first().filter(|_| word.zone.is_none());
        match first.and_then(|first| file_names::zone_after_files(&word.path, &first.path)) {
            Some(zone) => named.push(zone),
            None => files.push(word),
        }
    }
    (files, named)
}

fn journal_beside(path: &Path) -> Option<Problem> {
    let mut journal = path.as_os_str().to_owned();
    journal.push(".jnl");
    let cause =
        "the changes in this journal are not read; run `rndc sync -clean` first, or adopt with --server";
    Path::new(&journal).exists().then(|| Place::file(&journal).warning(cause))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::{Folder, HEAD};

    const V4: &str = "2.0.192.in-addr.arpa.";

    #[rstest]
    #[case::origin("a", "$ORIGIN example.org.\n@ 1 IN SOA a. b. 1 1 1 1 1\n NS a.\n", "", "example.org.")]
    #[case::owner("example.net.zone", "example.org. 1 SOA a. b. 1 1 1 1 1\n NS a.\n", "", "example.org.")]
    #[case::owner_below_the_root(
        "a",
        "$ORIGIN .\n$TTL 1\nexample.org IN SOA a. b. 1 1 1 1 1\n NS a.\n",
        "",
        "example.org."
    )]
    #[case::origin_of_an_included_soa(
        "a",
        "$ORIGIN example.org.\n$INCLUDE head\n$ORIGIN b\n",
        "",
        "example.org."
    )]
    #[case::file_name("example.org.zone", HEAD, "", "example.org.")]
    #[case::debian_file_name("db.example.org.signed", HEAD, "", "example.org.")]
    #[case::octets_of_a_named_prefix("db.192.0.2", HEAD, "192.0.2.0/24", V4)]
    #[case::reversed_octets_of_a_named_prefix("2.0.192.rev", HEAD, "192.0.2.0/23", V4)]
    #[case::octets_inside_a_named_prefix("2.0.192.rev", HEAD, "192.0.0.0/15", V4)]
    #[case::octets_with_one_reading("0.168.192.db", HEAD, "", "0.168.192.in-addr.arpa.")]
    #[case::the_same_both_ways("db.10.1.10", HEAD, "", "10.1.10.in-addr.arpa.")]
    #[case::a_view_in_the_name("internal.example.org", HEAD, "example.org", "example.org.")]
    #[case::octets_with_two_readings(
        "db.2.0.192",
        HEAD,
        "",
        "for 192.0.2.in-addr.arpa. or for 2.0.192.in-addr.arpa.; give it as"
    )]
    #[case::a_part_or_the_whole(
        "db.192.0.2",
        HEAD,
        "192.0.0.0/16",
        "for 2.0.192.in-addr.arpa. or for 0.192.in-addr.arpa.; give it as"
    )]
    fn a_files_zone_is_found_and_never_guessed_among_two(
        #[case] file: &str,
        #[case] text: &str,
        #[case] named: &str,
        #[case] expected: &str,
    ) {
        let (folder, mut problems) = (Folder::new("", &[(file, text), ("head", HEAD)]), Problems::default());
        let named: Vec<_> = named.split_whitespace().map(|zone| zone.parse().unwrap()).collect();
        let zones = read(&[ZoneFile { zone: None, path: folder.0.path().join(file) }], &named, &mut problems);
        match zones.all() {
            [zone] => assert_eq!((zone.apex().to_string(), problems.errors()), (expected.into(), 0)),
            _ => assert!(expected.contains(';') && problems.to_string().contains(expected), "{problems}"),
        }
    }
}
