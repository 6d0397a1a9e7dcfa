//! `nibbled serve`.

use std::net::SocketAddr;

use super::outcome::{Failure, Outcome, settle};
use crate::config::server::parse_endpoint;
use crate::server::config_source::ConfigSource;
use crate::server::startup::{self, ServeError};

/// Serve in the foreground until SIGTERM or SIGINT; SIGHUP reloads
///
/// If the folder of nibbled.toml has a site.tar from `nibbled push`, the site.tar is served instead. A new site.tar is
/// loaded automatically, without SIGHUP. If it cannot be loaded, the server keeps serving what it had.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled serve -c /etc/nibbled/nibbled.toml\n  \
    nibbled serve -c /etc/nibbled/site.tar --listen 0.0.0.0:5353\n  \
    DOMAIN=worker.example.net PRIMARY_SECRET=$(cat my.secret) nibbled serve --from-env")]
pub struct Serve {
    /// Where to listen, in place of `listen` in the configuration
    #[arg(long, num_args = 1.., value_name = "ADDR", value_parser = parse_endpoint)]
    listen: Vec<SocketAddr>,
}

impl Serve {
    pub(super) fn run(mut self, source: &ConfigSource) -> Outcome {
        let mut seen = std::collections::HashSet::new();
        self.listen.retain(|address| seen.insert(*address));
        let listen = Some(self.listen).filter(|listen| !listen.is_empty());
        match startup::serve(source, listen) {
            Ok(()) => Ok(()),
            Err(ServeError::Site(problems)) => settle(None, &problems),
            Err(ServeError::Logged) => Err(Failure::Told),
            Err(ServeError::Failed(problem)) => Err(problem.into()),
        }
    }
}
