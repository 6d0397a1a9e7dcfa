//! `nibbled serve`.

use super::outcome::{Failure, Outcome, settle};
use super::source::ConfigSource;
use crate::config::server::{LogFormat, ServerConfig};
use crate::dns::Time;
use crate::log;
use crate::server::reload::Reloader;
use crate::server::{Server, process};
use crate::site::Loader;

/// Serve in the foreground until SIGTERM or SIGINT; SIGHUP reloads
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled serve -c /etc/nibbled/nibbled.toml\n  \
    DOMAIN=worker.example.net PRIMARY_SECRET=$(cat my.secret) nibbled serve --from-env")]
pub struct Serve {}

impl Serve {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        process::hold_hangups(true);
        let mut loader = Loader::new(Time::now());
        let bind = |config: &ServerConfig| {
            log::start(config.log_format);
            Server::bind(config)
        };
        let config = source.config_for(&mut loader);
        // With `user`, files are read as that user, so that one it cannot read fails now and not at a reload.
        let changes_user = config
            .as_ref()
            .filter(|config| config.server.user.is_some() && loader.faults.general.errors() == 0);
        let early = changes_user.map(|config| bind(&config.server)).transpose()?;
        let is_json = config.as_ref().is_some_and(|config| config.server.log_format == LogFormat::Json);
        let site = config.and_then(|config| loader.start(config));
        let problems = loader.faults.all();
        let Some(site) = site else {
            if is_json {
                log::start(LogFormat::Json);
                log::problems(&problems);
                return Err(Failure::Told);
            }
            return settle(None, &problems);
        };
        let server = early.map_or_else(|| bind(&site.config.server), Ok)?;
        log::problems(&problems);
        for zone in site.zones().filter(|zone| zone.held_back.any() && !zone.is_served(Time::now())) {
            tracing::error!("{} gets SERVFAIL; mend the fault above, and reload", zone.config.apex);
        }
        site.customers.save_copies(&site.config.folder, None).iter().for_each(log::problem);
        let source = source.clone();
        let reloader = Reloader {
            read_config: Box::new(move |loader| source.config_for(loader)),
            watched: loader.watched,
        };
        server.run(site, Some(reloader), || {}).map_err(Failure::from)
    }
}
