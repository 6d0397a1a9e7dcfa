//! Tracks the files that something was built from, so that it is rebuilt only when their content changes.

use std::borrow::Cow;
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use foldhash::quality::RandomState;

use super::source::Files;
use super::text::MAX_FILE;
use super::watch::{Stamp, Watched};

/// The hashes never leave this process, so a random key is fine.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

#[derive(Clone, Copy)]
struct Input {
    stamp: Option<Stamp>,
    /// The file was last changed so long ago that any further change must give it a new stamp.
    is_settled: bool,
    /// The length and hash of what was read.
    content: Option<(usize, u64)>,
}

impl Input {
    fn read<'f>(files: &'f Files, path: &Path, limit: u64) -> (Self, io::Result<Cow<'f, [u8]>>) {
        let stamp = files.stamp(path);
        let (is_settled, read) = (stamp.is_some_and(Stamp::is_settled), files.read(path, limit));
        let content = read.as_ref().ok().map(|bytes| (bytes.len(), HASHER.hash_one(bytes)));
        (Self { stamp, is_settled, content }, read)
    }
}

#[derive(Clone, Default)]
pub struct Inputs(HashMap<PathBuf, Input>);

impl Inputs {
    /// A file's bytes. `limit` is a whole number of GiB.
    pub fn read(&mut self, files: &Files, path: &Path, limit: u64) -> io::Result<Vec<u8>> {
        let (input, read) = Input::read(files, path, limit);
        self.0.entry(path.into()).or_insert(input);
        read.map(Cow::into_owned)
    }

    /// Notes a file that would have been read if it were there.
    pub fn miss(&mut self, path: &Path) {
        self.0.entry(path.into()).or_insert(Input { stamp: None, is_settled: false, content: None });
    }

    /// These inputs with fresh stamps, or `None` if any file's content has changed or a file has come or gone.
    pub fn unchanged(&self, files: &Files) -> Option<Self> {
        let again = |(path, was): (&PathBuf, &Input)| {
            let is_untouched = was.is_settled && files.stamp(path) == was.stamp;
            let now = if is_untouched { *was } else { Input::read(files, path, MAX_FILE).0 };
            (now.content == was.content && now.stamp.is_some() == was.stamp.is_some())
                .then(|| (path.clone(), now))
        };
        self.0.iter().map(again).collect::<Option<_>>().map(Self)
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.keys().map(PathBuf::as_path)
    }

    pub fn watch(&self, watched: &mut Watched) {
        self.0.iter().for_each(|(path, input)| watched.add_as(path, input.stamp));
    }
}
