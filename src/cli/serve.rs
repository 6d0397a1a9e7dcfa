//! `nibbled serve`.

use super::{ConfigSource, Outcome};
use crate::server::{Server, log};

/// Serve in the foreground until SIGTERM or SIGINT
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled serve -c /etc/nibbled/nibbled.toml\n  DOMAIN=worker.example.net PRIMARY_SECRET=$(cat my.secret) nibbled serve --from-env"
)]
pub struct Serve {}

impl Serve {
    pub(super) fn run(self, config: &ConfigSource) -> Outcome {
        let site = config.site()?;
        log::start();
        Ok(Server::bind(&site.config.server)?.run(site, || {})?)
    }
}
