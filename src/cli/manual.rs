//! `nibbled completions` and `nibbled man-pages`, both made from the command line's definition.

use std::path::PathBuf;

use clap::Command;
use clap_complete::Shell;

use super::outcome::Outcome;
use crate::files::Place;

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled completions bash > ~/.local/share/bash-completion/completions/nibbled"
)]
pub struct Completions {
    shell: Shell,
}

/// Write a man page for each command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled man-pages /usr/local/share/man/man1")]
pub struct ManPages {
    /// The folder to write to
    dir: PathBuf,
}

impl Completions {
    pub(super) fn run(self, mut command: Command) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "nibbled", &mut script);
        say!("{}", String::from_utf8_lossy(&script).trim_end())
    }
}

impl ManPages {
    pub(super) fn run(self, command: Command) -> Outcome {
        let written =
            std::fs::create_dir_all(&self.dir).and_then(|()| clap_mangen::generate_to(command, &self.dir));
        Ok(written.map_err(|cause| Place::file(&self.dir).error(format_args!("cannot write: {cause}")))?)
    }
}
