//! The tables, files and keys of new zones.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use crate::config::zone::ZONE_PLACEHOLDER;
use crate::config::{Config, quoted};
use crate::dns::Name;
use crate::dns::reverse::ZoneName;
use crate::dns::time::spell;
use crate::files::atomic::{self, Access};
use crate::files::undo::Undo;
use crate::files::{Place, Problem, Problems};
use crate::keys::generate::{Generator, NewKeys};

fn file_of(apex: &Name) -> String {
    format!("zones/{}.zone", apex.view().file_name())
}

/// `lifetimes` are those of the KSK and the ZSK. `hint` is a comment line that ends each table.
pub fn zone_tables(zones: &[ZoneName], lifetimes: [Option<Duration>; 2], hint: &str) -> String {
    let lifetimes = ["ksk_lifetime", "zsk_lifetime"].into_iter().zip(lifetimes);
    let lifetimes: String =
        lifetimes.filter_map(|(key, span)| Some(format!("{key} = \"{}\"\n", spell(span?)))).collect();
    let table = |zone: &ZoneName| {
        let file = match &zone.apexes()[..] {
            [only] => format!("\"{}\"", file_of(only)),
            all => {
                format!("\"zones/{ZONE_PLACEHOLDER}.zone\"  # one for each of its {} zones", all.len())
            }
        };
        format!("[[zone]]\nname = {}\nfile = {file}\n{lifetimes}{hint}\n", quoted(&zone.to_string()))
    };
    zones.iter().map(table).collect()
}

/// Writes each zone's file and keys, and records them in `undo`. The problems of existing key files go to `problems`.
pub fn write(
    config: &Config,
    zones: Vec<(Name, String)>,
    keys: NewKeys,
    undo: &mut Undo,
    problems: &mut Problems,
) -> Result<(), Problem> {
    [&config.folder, &config.folder.join("zones")]
        .into_iter()
        .for_each(|folder| atomic::remove_staged(folder));
    let names: Vec<_> = zones.iter().map(|(apex, _)| ZoneName::Domain((*apex).into())).collect();
    let mut files: Vec<(PathBuf, String)> =
        zones.into_iter().map(|(apex, text)| (config.folder.join(file_of(&apex)), text)).collect();
    // A file that already has the right text is accepted, since a run that was killed may have left it.
    files.retain(|(path, text)| fs::read_to_string(path).ok().as_ref() != Some(text));
    if let Some((taken, _)) = files.iter().rev().find(|(path, _)| path.symlink_metadata().is_ok()) {
        return Err(Place::file(taken).error("already exists, so nothing was written"));
    }
    for (path, text) in &files {
        undo.will_create(path);
        atomic::create(path, Access::Public, text)?;
    }
    if names.is_empty() {
        return Ok(());
    }
    undo.will_create(&config.server.keys);
    Generator::new(config, &names, keys, problems)?.run(|key| {
        undo.created([key.path.clone(), key.path.with_extension("key")]);
        Ok(())
    })
}
