//! Takes back the files of a command that did not get to its end.

use std::fs;
use std::path::{Path, PathBuf};

/// Removes what it was told of when it is dropped, the newest first.
#[derive(Default)]
pub struct Undo(Vec<PathBuf>);

impl Undo {
    /// Notes `path` and the folders above it, as far as they do not exist yet.
    pub fn will_create(&mut self, path: &Path) {
        let is_new = |path: &&Path| !path.as_os_str().is_empty() && path.symlink_metadata().is_err();
        let new: Vec<_> = path.ancestors().take_while(is_new).map(PathBuf::from).collect();
        self.created(new.into_iter().rev());
    }

    pub fn created(&mut self, paths: impl IntoIterator<Item = PathBuf>) {
        self.0.extend(paths);
    }

    pub fn keep(mut self) {
        self.0.clear();
    }
}

impl Drop for Undo {
    fn drop(&mut self) {
        for path in self.0.iter().rev() {
            // A path may never have been made, and a folder that has gained other files stays.
            let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
        }
    }
}
