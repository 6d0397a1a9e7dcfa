//! The order in which a server loads its site, binds its ports and starts its log.

use std::net::SocketAddr;

use super::config_source::ConfigSource;
use super::inbox::{Inbox, LoadedArchive, Refused, Start};
use super::reload::{ReadConfig, Reloader};
use super::{Server, log, process};
use crate::config::Config;
use crate::config::server::LogFormat;
use crate::dns::Time;
use crate::files::watch::Watched;
use crate::files::{Problem, Problems};
use crate::site::{Loader, Site};

/// Why the server did not start, or stopped by itself.
pub enum ServeError {
    /// The site cannot be served. The log was not started, so the caller must print these problems.
    Site(Box<Problems>),
    /// The site cannot be served, and the log says why.
    Logged,
    Failed(Problem),
}

impl From<Problem> for ServeError {
    fn from(problem: Problem) -> Self {
        Self::Failed(problem)
    }
}

type Outcome<T> = Result<T, ServeError>;

/// Serves until SIGTERM or SIGINT. `listen` replaces the configured addresses.
pub fn serve(source: &ConfigSource, listen: Option<Vec<SocketAddr>>) -> Outcome<()> {
    process::hold_hangups(true);
    let mut inbox = source.archive().map(|path| Inbox::new(path, listen.clone()));
    let plain = source.plain();
    let read_config: ReadConfig = Box::new(move |loader| plain.config_to_serve(loader, listen.as_deref()));
    let start = inbox.as_mut().map_or(Start::Plain(None), |inbox| inbox.start(Time::now()));
    let (server, site, watched) = match start {
        Start::Packed(taken, refused) => start_packed(*taken, refused, inbox.as_mut())?,
        Start::Plain(refused) => start_plain(&read_config, refused, inbox.as_mut())?,
        Start::Failed(refused) => return Err(ServeError::Site(refused.problems)),
    };
    for zone in site.zones().filter(|zone| zone.held_back.any() && !zone.is_served(Time::now())) {
        tracing::error!("{} gets SERVFAIL; fix the error above, and reload", zone.config.apex);
    }
    server.run(site, Some(Reloader { read_config, watched, inbox }), || {}).map_err(ServeError::from)
}

fn bind(config: &Config) -> Outcome<Server> {
    log::start(config.server.log_format);
    let http = config.http().filter(|http| !http.is_exposed()).map(|http| http.address.value);
    Ok(Server::bind(&config.server, http.as_slice())?)
}

fn start_packed(
    mut taken: LoadedArchive,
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
            return Err(ServeError::Logged);
        }
        return Err(ServeError::Site(problems.into()));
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
