//! Sockets, threads, signals and the clock: everything that serving needs around `respond`.

mod connections;
mod engine;
mod key_watch;
mod listen;
pub mod log;
mod overload;
mod socket;
mod tcp;
mod udp;

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use arc_swap::ArcSwap;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use self::connections::Connections;
use self::engine::Engine;
use self::listen::Listener;
use self::tcp::TcpService;
use crate::config::server::ServerConfig;
use crate::files::Problem;
use crate::respond::Responder;
use crate::site::Site;

/// Descriptors kept from TCP clients, for files, transfers and metrics.
const SPARE_DESCRIPTORS: usize = 128;

/// What every thread reads.
struct Shared {
    site: ArcSwap<Site>,
    is_stopping: AtomicBool,
}

/// A server whose sockets are open.
pub struct Server {
    config: ServerConfig,
    workers: usize,
    descriptors: usize,
    listeners: Vec<Listener>,
}

impl Server {
    pub fn bind(config: &ServerConfig) -> Result<Self, Problem> {
        let cpus = || thread::available_parallelism().map_or(1, usize::from);
        let workers = config.workers.map_or_else(cpus, |workers| workers as usize);
        let descriptors = raise_descriptor_limit();
        Ok(Self {
            config: config.clone(),
            workers,
            descriptors,
            listeners: listen::bind_all(config, workers)?,
        })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().map(|listener| listener.address).collect()
    }

    /// Serves until SIGTERM or SIGINT. Calls `ready` once queries and signals are handled.
    pub fn run(self, site: Site, ready: impl FnOnce()) -> Result<(), Problem> {
        let failed = |cause: io::Error| Problem::new(format_args!("cannot start: {cause}"));
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(self.workers).enable_all().build().map_err(failed)?;
        let served = runtime.block_on(self.serve(site, ready));
        runtime.shutdown_background();
        served.map_err(failed)
    }

    async fn serve(self, site: Site, ready: impl FnOnce()) -> io::Result<()> {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let (zones, addresses) = (site.config.zones.len(), self.addresses());
        let shared = Arc::new(Shared { site: ArcSwap::from_pointee(site), is_stopping: false.into() });
        let workers = self.start(&shared)?;
        let addresses: Vec<_> = addresses.iter().map(SocketAddr::to_string).collect();
        tracing::info!(zones, workers = workers.len(), "listening on {}", addresses.join(" and "));
        tokio::spawn(key_watch::run(shared.clone()));
        ready();
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        shared.is_stopping.store(true, Ordering::Relaxed);
        workers.into_iter().try_for_each(JoinHandle::join).map_err(|_| io::Error::other("a worker failed"))
    }

    fn start(self, shared: &Arc<Shared>) -> io::Result<Vec<JoinHandle<()>>> {
        // UDP workers get three quarters of the signature cache, and TCP the rest.
        let quarter = ((self.config.signature_cache_mib as usize) << 20) / self.workers / 4;
        let engine = |cache_bytes| Engine::new(Responder::new(cache_bytes));
        let service = Arc::new(TcpService {
            shared: shared.clone(),
            engines: (0..self.workers).map(|_| Mutex::new(engine(quarter))).collect(),
            connections: Connections::new(self.connection_limit()),
            idle_timeout: self.config.tcp_idle_timeout,
            next_engine: 0.into(),
        });
        let mut sockets: Vec<_> = (0..self.workers).map(|_| Vec::new()).collect();
        for listener in self.listeners {
            tokio::spawn(service.clone().accept(tokio::net::TcpListener::from_std(listener.tcp)?));
            sockets.iter_mut().zip(listener.udp).for_each(|(own, socket)| own.push(socket));
        }
        let spawn = |(index, sockets): (usize, Vec<_>)| {
            let (shared, engine) = (shared.clone(), engine(3 * quarter));
            thread::Builder::new()
                .name(format!("udp-{index}"))
                .spawn(move || udp::run(&shared, engine, &sockets))
        };
        sockets.into_iter().enumerate().map(spawn).collect()
    }

    fn connection_limit(&self) -> usize {
        let free = self.descriptors.saturating_sub(self.listeners.len() * (self.workers + 2));
        let (possible, wanted) =
            (free - SPARE_DESCRIPTORS.min(free / 2), self.config.tcp_connections as usize);
        if possible < wanted {
            tracing::warn!("the limit on open files allows {possible} TCP connections, not {wanted}");
        }
        possible.clamp(1, wanted)
    }
}

/// Returns how many descriptors the process may now have.
fn raise_descriptor_limit() -> usize {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    let limit = if setrlimit(Resource::RLIMIT_NOFILE, hard, hard).is_ok() { hard } else { soft };
    limit.try_into().unwrap_or(usize::MAX)
}
