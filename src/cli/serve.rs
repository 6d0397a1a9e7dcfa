//! `nibbled serve`.

use std::net::SocketAddr;

use super::outcome::{Failure, Outcome, settle};
use crate::config::Config;
use crate::config::server::{LogFormat, parse_endpoint};
use crate::dns::Time;
use crate::files::watch::Watched;
use crate::files::{Problem, Problems};
use crate::fleet::source::ConfigSource;
use crate::server::inbox::{Inbox, Refused, Start, Taken};
use crate::server::log;
use crate::server::reload::{ReadConfig, Reloader};
use crate::server::{Server, process};
use crate::site::{Loader, Site};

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
        process::hold_hangups(true);
        let mut seen = std::collections::HashSet::new();
        self.listen.retain(|address| seen.insert(*address));
        let listen = Some(self.listen).filter(|listen| !listen.is_empty());
        let mut inbox = source.archive().map(|path| Inbox::new(path, listen.clone()));
        let plain = source.plain();
        let read_config: ReadConfig =
            Box::new(move |loader| plain.config_to_serve(loader, listen.as_deref()));
        let start = inbox.as_mut().map_or(Start::Plain(None), |inbox| inbox.start(Time::now()));
        let (server, site, watched) = match start {
            Start::Packed(taken, refused) => start_packed(*taken, refused, inbox.as_mut())?,
            Start::Plain(refused) => start_plain(&read_config, refused, inbox.as_mut())?,
            Start::Failed(refused) => return settle(None, &refused.problems),
        };
        for zone in site.zones().filter(|zone| zone.held_back.any() && !zone.is_served(Time::now())) {
            tracing::error!("{} gets SERVFAIL; fix the error above, and reload", zone.config.apex);
        }
        server.run(site, Some(Reloader { read_config, watched, inbox }), || {}).map_err(Failure::from)
    }
}

fn bind(config: &Config) -> Outcome<Server> {
    log::start(config.server.log_format);
    let http = config.http().filter(|http| !http.is_exposed()).map(|http| http.address.value);
    Ok(Server::bind(&config.server, http.as_slice())?)
}

fn start_packed(
    mut taken: Taken,
    refused: Option<Refused>,
    inbox: Option<&mut Inbox>,
) -> Outcome<(Server, Site, Watched)> {
    let server = bind(&taken.site.config)?;
    taken.loader.faults.all().log();
    if let Some(refused) = refused {
        refused.problems.log();
        tracing::error!("the last good site.tar is served in its place");
    }
    inbox.and_then(|inbox| inbox.save(&mut taken)).iter().for_each(Problem::log);
    Ok((server, taken.site, Watched::default()))
}

fn start_plain(
    read_config: &ReadConfig,
    refused: Option<Refused>,
    inbox: Option<&mut Inbox>,
) -> Outcome<(Server, Site, Watched)> {
    let mut loader = Loader::new(Time::now());
    let config = read_config(&mut loader);
    // If `user` is set, bind and switch user before loading, so that a file which that user cannot read fails now and
    // not at a reload.
    let changes_user =
        config.as_ref().filter(|config| config.server.user.is_some() && loader.faults.general.errors() == 0);
    let early = changes_user.map(bind).transpose()?;
    let is_json = config.as_ref().is_some_and(|config| config.server.log_format == LogFormat::Json);
    let site = config.and_then(|config| loader.start(config));
    let mut problems = Problems::default();
    problems.extend(refused.iter().flat_map(|refused| refused.problems.iter()).cloned());
    problems.extend(loader.faults.all().iter().cloned());
    let Some(mut site) = site else {
        if is_json {
            log::start(LogFormat::Json);
            problems.log();
            return Err(Failure::Told);
        }
        return settle(None, &problems);
    };
    let server = early.map_or_else(|| bind(&site.config), Ok)?;
    problems.log();
    match refused {
        Some(refused) => site.condition = refused.added_to(&site.condition),
        None => inbox.into_iter().for_each(Inbox::forget),
    }
    site.save_lists(None).iter().for_each(Problem::log);
    Ok((server, site, loader.watched))
}
