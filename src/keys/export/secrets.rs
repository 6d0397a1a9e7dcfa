//! The cookie, TSIG and token secrets in an export. The export's marker file lists them, so that a secret can be
//! removed once the configuration no longer names it.

use std::fs;
use std::path::{Component, Path, PathBuf};

use super::files::{put, remove};
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem, text};
use crate::keys::names;

const MARK_TEXT: &str =
    "`nibbled keys export` wrote this folder. It holds no KSK's secret, and serves for a limited time.\n";
/// The list of secrets follows this line. A marker file without the line lists nothing.
const VERSION: &str = "Mark-format: 1";
const LISTED: &str = "Secret: ";

pub struct Secrets<'a> {
    export: &'a Path,
    /// Each secret file inside the key folder, with its path relative to that folder.
    inside: Vec<(&'a Path, PathBuf)>,
}

impl<'a> Secrets<'a> {
    pub fn new(key_folder: &Path, export: &'a Path, secrets: &'a [PathBuf]) -> Self {
        let real = |path: &Path| Some(atomic::folder_of(path).canonicalize().ok()?.join(path.file_name()?));
        let key_folder = key_folder.canonicalize().unwrap_or_default();
        let relative = |path: &Path| Some(real(path)?.strip_prefix(&key_folder).ok()?.to_owned());
        Self {
            export,
            inside: secrets.iter().filter_map(|path| Some((path.as_path(), relative(path)?))).collect(),
        }
    }

    /// The text of the file that marks the folder as an export.
    pub fn mark(&self) -> String {
        let names =
            self.inside.iter().filter_map(|(_, name)| name.to_str()).filter(|name| !name.contains('\n'));
        names.fold(format!("{MARK_TEXT}{VERSION}\n"), |text, name| format!("{text}{LISTED}{name}\n"))
    }

    pub fn are_in_place(&self) -> bool {
        self.missing().next().is_none() && self.unused().is_empty()
    }

    /// Copies the secrets that are missing or different in the export. Returns the errors.
    pub fn copy(&self) -> Vec<Problem> {
        let copy = |(from, to): (&Path, PathBuf)| {
            let secret =
                text::read_raw(from, text::MAX_FILE).map_err(|cause| Place::file(from).unreadable(cause))?;
            put(&to, Access::Private, &secret)
        };
        self.missing().map(copy).filter_map(Result::err).collect()
    }

    pub fn remove_unused(&self) -> Result<(), Problem> {
        self.unused().iter().try_for_each(|name| remove(&self.export.join(name)))
    }

    fn missing(&self) -> impl Iterator<Item = (&Path, PathBuf)> {
        let places = self.inside.iter().map(|(from, name)| (*from, self.export.join(name)));
        places.filter(|(from, to)| fs::read(from).ok() != fs::read(to).ok())
    }

    /// The secrets that an earlier export copied, and that the site no longer names.
    fn unused(&self) -> Vec<PathBuf> {
        let mark = text::read_string(&self.export.join(names::EXPORT_MARK)).unwrap_or_default();
        let lines = mark.lines().skip_while(|line| *line != VERSION);
        let listed = lines.filter_map(|line| line.strip_prefix(LISTED)).map(PathBuf::from);
        let stays_inside =
            |name: &PathBuf| name.components().all(|part| matches!(part, Component::Normal(_)));
        listed.filter(|name| stays_inside(name) && self.inside.iter().all(|(_, used)| used != name)).collect()
    }
}
