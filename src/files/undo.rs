//! Removes the files that a command made, if the command fails.

use std::fs;
use std::path::{Path, PathBuf};

/// When dropped, removes the recorded paths, newest first, unless [`Self::keep`] was called.
#[derive(Default)]
pub struct Undo(Vec<PathBuf>);

impl Undo {
    /// Records `path` and each folder above it that does not exist yet.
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
