//! `nibbled serve`.

use super::{ConfigFile, Outcome};
use crate::server::{Server, log};

/// Serve in the foreground until SIGTERM or SIGINT
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled serve -c /etc/nibbled/nibbled.toml")]
pub struct Serve {}

impl Serve {
    pub(super) fn run(self, config: &ConfigFile) -> Outcome {
        let site = config.site()?;
        log::start();
        Ok(Server::bind(&site.config.server)?.run(site, || {})?)
    }
}
