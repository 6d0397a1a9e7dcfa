//! Sockets, threads, signals and the clock: everything that serving needs around `respond`.

mod api;
pub mod config_source;
mod connections;
mod deferred;
mod engine;
pub mod file_access;
mod http;
pub mod inbox;
mod key_watch;
mod listen;
pub mod log;
mod metrics;
mod overload;
pub mod process;
mod query_log;
pub mod reload;
mod shared;
mod socket;
pub mod startup;
mod tcp;
mod udp;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use self::api::Listeners;
use self::connections::Connections;
use self::engine::Engine;
use self::listen::Listener;
use self::metrics::Metrics;
use self::process::PidFile;
use self::reload::Reloader;
use self::shared::Shared;
use self::tcp::TcpService;
use crate::api::Api;
use crate::changes::Service;
use crate::config::server::ServerConfig;
use crate::files::{Problem, atomic};
use crate::keys::accelerated;
use crate::keys::algorithm::Algorithm;
use crate::secondary::Secondaries;
use crate::site::Site;
use crate::site::live::Live;

/// File descriptors that TCP clients may not use, reserved for files, transfers and metrics.
const SPARE_DESCRIPTORS: usize = 128;
/// How long systemd is asked to wait for a new node, which fetches the live changes before it answers.
const FIRST_TRANSFER: Duration = Duration::from_secs(3600);

/// A server whose sockets are open.
pub struct Server {
    config: ServerConfig,
    workers: usize,
    descriptors: usize,
    listeners: Vec<Listener>,
    metrics: Option<TcpListener>,
    api: Option<TcpListener>,
    _pid_file: Option<PidFile>,
}

impl Server {
    /// Does everything that may need root, and then drops root. The API gets the first address in `http` that is free.
    pub fn bind(config: &ServerConfig, http: &[SocketAddr]) -> Result<Self, Problem> {
        let cpus = || thread::available_parallelism().map_or(1, usize::from);
        let workers = config.workers.map_or_else(cpus, |workers| workers as usize);
        let descriptors = process::raise_descriptor_limit();
        let listeners = listen::bind_all(config, workers)?;
        let bind = |address| listen::bind_tcp(address).map_err(|cause| listen::bind_error(address, &cause));
        let metrics = config.metrics.map(bind).transpose()?;
        // A failure to bind the API is reported later, once the server runs, since it must not stop DNS answers.
        let api = http.iter().find_map(|address| listen::bind_tcp(*address).ok());
        let _pid_file = config.pid_file.as_deref().map(PidFile::write).transpose()?;
        config.user.as_ref().map(process::switch_user).transpose()?;
        Ok(Self { config: config.clone(), workers, descriptors, listeners, metrics, api, _pid_file })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().map(|listener| listener.address).collect()
    }

    pub fn api_address(&self) -> Option<SocketAddr> {
        self.api.as_ref()?.local_addr().ok()
    }

    /// Serves until SIGTERM or SIGINT, or until SIGHUP if there is no reloader. Calls `ready` once
    /// queries and signals are handled.
    pub fn run(
        mut self,
        site: Site,
        reloader: Option<Reloader>,
        ready: impl FnOnce(),
    ) -> Result<(), Problem> {
        let failed = |cause: io::Error| Problem::new(format_args!("cannot start: {cause}"));
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(self.workers).enable_all().build().map_err(failed)?;
        let served = runtime.block_on(self.serve(site, reloader, ready));
        // A load or a transfer may be under way. Neither leaves anything half done.
        runtime.shutdown_background();
        served.map_err(failed)
    }

    async fn serve(
        &mut self,
        site: Site,
        reloader: Option<Reloader>,
        ready: impl FnOnce(),
    ) -> io::Result<()> {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let mut hangup = signal(SignalKind::hangup())?;
        // With SIGXFSZ handled, a write past the file size limit fails as on a full disk, and does not kill the
        // process.
        let _too_large = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
        process::hold_hangups(false);
        let (zones, addresses) = (site.config.zones.len(), self.addresses());
        let (metrics, is_whole) =
            (Metrics::default(), !site.holds_back() && site.condition.refusal.is_none());
        site.config.state_folders().iter().for_each(|folder| atomic::remove_staged(folder));
        metrics.last_reload_failed.set((!is_whole).into());
        if site.config.peers().next().is_some() {
            process::notify(&[NotifyState::ExtendTimeoutUsec(FIRST_TRANSFER.as_micros() as u32)]);
        }
        warn_of_slow_ed25519(&site);
        let live = Live::new(site);
        let changes = Arc::new(Service::start(live.clone())?);
        let shared = Arc::new(Shared {
            api: Api::new(live.clone(), changes.clone()),
            changes,
            secondaries: Secondaries::start(live.clone()),
            live,
            metrics,
            query_log: query_log::start()?,
            is_stopping: false.into(),
        });
        tokio::spawn(key_watch::run(shared.clone()));
        if let Some(listener) = self.metrics.take() {
            tracing::info!("metrics at http://{}/metrics", listener.local_addr()?);
            tokio::spawn(metrics::http::serve(shared.clone(), socket::watch(listener)?));
        }
        let workers = self.start_workers(&shared)?;
        let api = Listeners::start(shared.api.clone(), self.api.take(), self.api_connections())?;
        let addresses: Vec<_> = addresses.iter().map(SocketAddr::to_string).collect();
        tracing::info!(zones, workers = workers.len(), "listening on {}", addresses.join(" and "));
        process::notify(&[NotifyState::Ready, NotifyState::Status(process::status(is_whole))]);
        ready();
        let hung_up = async {
            match reloader {
                Some(reloader) => {
                    tokio::spawn(reloader.run(shared.clone(), api, hangup)).await.map_err(io::Error::other)
                }
                None => hangup.recv().await.ok_or_else(|| io::Error::other("signals have stopped")),
            }
        };
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            ended = hung_up => ended?,
        }
        tracing::info!("stopping");
        process::notify(&[NotifyState::Stopping]);
        shared.is_stopping.store(true, Ordering::Relaxed);
        let joined = workers.into_iter().try_for_each(JoinHandle::join);
        shared.changes.stop();
        shared.secondaries.fold_journals();
        joined.map_err(|_| io::Error::other("a worker failed"))
    }

    fn start_workers(&mut self, shared: &Arc<Shared>) -> io::Result<Vec<JoinHandle<()>>> {
        // UDP workers get three quarters of the signature cache, and TCP the rest.
        let quarter = ((self.config.signature_cache_mib as usize) << 20) / self.workers / 4;
        let connections = Connections::new(self.connection_limit());
        let service = Arc::new(TcpService {
            shared: shared.clone(),
            engines: (0..self.workers).map(|_| Mutex::new(Engine::new(shared, quarter))).collect(),
            idle_timeout: self.config.tcp_idle_timeout,
            next_engine: 0.into(),
        });
        let mut sockets: Vec<_> = (0..self.workers).map(|_| Vec::new()).collect();
        for listener in self.listeners.drain(..) {
            let (service, tcp) = (service.clone(), socket::watch(listener.tcp)?);
            tokio::spawn(
                connections
                    .clone()
                    .serve(tcp, move |stream, client| service.clone().serve_connection(stream, client)),
            );
            sockets.iter_mut().zip(listener.udp).for_each(|(own, socket)| own.push(Arc::new(socket)));
        }
        let spawn = |(index, sockets): (usize, Vec<_>)| {
            let (shared, engine) = (shared.clone(), Engine::new(shared, 3 * quarter));
            thread::Builder::new()
                .name(format!("udp-{index}"))
                .spawn(move || udp::run(&shared, engine, &sockets))
        };
        sockets.into_iter().enumerate().map(spawn).collect()
    }

    fn api_connections(&self) -> usize {
        (self.descriptors / 8).clamp(1, api::MAX_CONNECTIONS)
    }

    fn connection_limit(&self) -> usize {
        let of_api = if self.api.is_some() { self.api_connections() } else { 0 };
        let free = self.descriptors.saturating_sub(self.listeners.len() * (self.workers + 2) + of_api);
        let (possible, wanted) =
            (free - SPARE_DESCRIPTORS.min(free / 2), self.config.tcp_connections as usize);
        if possible < wanted {
            tracing::warn!("the limit on open files allows {possible} TCP connections, not {wanted}");
        }
        possible.clamp(1, wanted)
    }
}

fn warn_of_slow_ed25519(site: &Site) {
    let mut keys = site.zones().filter_map(|zone| zone.keyring.as_ref()).flat_map(|keyring| &keyring.keys);
    if !accelerated::is_available() && keys.any(|key| key.algorithm == Algorithm::Ed25519) {
        tracing::warn!(
            "this processor lacks the instructions for fast Ed25519, so those keys sign more slowly here than P-256 would; \
             a virtual machine may need the host's CPU type"
        );
    }
}
