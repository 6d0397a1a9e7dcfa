//! The listening sockets of the HTTP API and of the shell commands. They are opened and closed as the configuration
//! changes, and opening is retried after a failure.
//!
//! They have a thread of their own at a lower priority, so that no flood on them takes the CPU from DNS answers.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self as unix, UnixListener};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::socket;
use nix::unistd::Uid;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::runtime::{self, Handle};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::connections::Connections;
use super::http::Http;
use super::listen;
use crate::api::{self, Api, shell};
use crate::files::parallel::locked;
use crate::site::Site;

pub const MAX_CONNECTIONS: usize = 256;
const NICENESS: i32 = 10;
const RETRY: Duration = Duration::from_secs(2);
const MAX_ORDER: u64 = 64 << 10;

/// One listening socket. It is open while `wanted` has an address and opening that address has succeeded.
struct ListeningSocket<A> {
    wanted: Option<A>,
    task: Option<JoinHandle<()>>,
}

impl<A: PartialEq> ListeningSocket<A> {
    const CLOSED: Self = Self { wanted: None, task: None };

    /// Opens, moves or closes the socket to match `wanted`. Only the first failure at an address is returned, so that
    /// retries are not logged.
    fn follow(
        &mut self,
        wanted: Option<A>,
        open: impl FnOnce(&A) -> io::Result<JoinHandle<()>>,
    ) -> io::Result<()> {
        let is_new = self.wanted != wanted;
        if is_new {
            if let Some(task) = self.task.take() {
                task.abort();
                // Wait for the old socket to close, since the new one may need the same port.
                for _ in (0..1000).take_while(|_| !task.is_finished()) {
                    thread::sleep(Duration::from_millis(1));
                }
            }
            self.wanted = wanted;
        }
        match self.wanted.as_ref().filter(|_| self.task.is_none()).map(open) {
            Some(Ok(task)) => self.task = Some(task),
            Some(Err(cause)) if is_new => return Err(cause),
            _ => {}
        }
        Ok(())
    }
}

struct Sockets {
    /// Identified by its address and whether it has TLS.
    http: ListeningSocket<(SocketAddr, bool)>,
    /// Identified by its abstract socket name.
    shell: ListeningSocket<Vec<u8>>,
    /// The HTTP socket that was bound at start-up, before the server gave up root.
    prebound: Option<TcpListener>,
}

pub struct Listeners {
    api: Arc<Api>,
    connections: Arc<Connections>,
    runtime: Handle,
    sockets: Mutex<Sockets>,
}

impl Listeners {
    pub fn start(api: Arc<Api>, prebound: Option<TcpListener>, connections: usize) -> io::Result<Arc<Self>> {
        let runtime = runtime::Builder::new_current_thread().enable_all().thread_name("api-read").build()?;
        let listeners = Arc::new(Self {
            api,
            connections: Connections::new(connections),
            runtime: runtime.handle().clone(),
            sockets: Mutex::new(Sockets {
                http: ListeningSocket::CLOSED,
                shell: ListeningSocket::CLOSED,
                prebound,
            }),
        });
        listeners.follow();
        let own = listeners.clone();
        thread::Builder::new().name("api".into()).spawn(move || {
            // On Linux this affects only this thread and the threads that it starts. A sandbox may refuse it.
            let _ = rustix::process::nice(NICENESS);
            runtime.block_on(async {
                loop {
                    sleep(RETRY).await;
                    let own = own.clone();
                    tokio::task::spawn_blocking(move || own.follow());
                }
            })
        })?;
        Ok(listeners)
    }

    /// Opens and closes the sockets as the site in service asks. It waits for the API's thread, so it must run on
    /// another.
    pub fn follow(&self) {
        let (mut sockets, _context) = (locked(&self.sockets), self.runtime.enter());
        let (Sockets { http, shell, prebound }, site) = (&mut *sockets, self.api.site());
        let (wanted, prebound) = (wanted_address(&site), prebound.take());
        let opened = http.follow(wanted, |(address, has_tls)| {
            self.open_http(prebound.map_or_else(|| listen::bind_tcp(*address), Ok)?, *has_tls)
        });
        if let Some((cause, (address, _))) = opened.err().zip(wanted) {
            tracing::error!(
                "the HTTP API is off until this is fixed: {}",
                listen::bind_error(address, &cause)
            );
        }
        self.api.is_listening.store(http.task.is_some(), Relaxed);

        let store = site.config.changes.as_ref().map(|changes| &changes.store);
        let name = store.and_then(|store| Some(shell::socket_of(store).ok()?.as_abstract_name()?.to_vec()));
        // A socket name that is in use belongs to another server with the same change store. That conflict is reported
        // when the store is locked.
        if let Some(cause) = shell
            .follow(name, |name| self.open_shell(name))
            .err()
            .filter(|cause| cause.kind() != ErrorKind::AddrInUse)
        {
            tracing::error!("`set`, `delegate` and `unset` cannot reach this server: {cause}");
        }
    }

    fn open_http(&self, listener: TcpListener, has_tls: bool) -> io::Result<JoinHandle<()>> {
        let scheme = if has_tls { "https" } else { "http" };
        tracing::info!("the API and its page are at {scheme}://{}/", listener.local_addr()?);
        let (listener, api) = (socket::watch(listener)?, self.api.clone());
        let http = Http { router: api::router(api.clone()), keeps_alive: true };
        Ok(self.runtime.spawn(self.connections.clone().serve(listener, move |stream, client| {
            let (http, tls) = (http.clone(), api.site().tls.settings.clone());
            // A reload may have removed the certificate, and be about to close this socket.
            async move {
                if tls.is_some() == has_tls {
                    http.serve_connection(stream, client, tls).await
                } else {
                    Ok(())
                }
            }
        })))
    }

    fn open_shell(&self, name: &[u8]) -> io::Result<JoinHandle<()>> {
        let listener = UnixListener::bind_addr(&unix::SocketAddr::from_abstract_name(name)?)?;
        listener.set_nonblocking(true)?;
        let (listener, api) = (tokio::net::UnixListener::from_std(listener)?, self.api.clone());
        Ok(self.runtime.spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => {
                        drop(tokio::spawn(timeout(shell::TIMEOUT, take_order(api.clone(), stream))))
                    }
                    Err(_) => sleep(RETRY / 100).await,
                }
            }
        }))
    }
}

/// `None` also if the API needs a certificate and has none.
fn wanted_address(site: &Site) -> Option<(SocketAddr, bool)> {
    let http = site.config.http().filter(|http| !http.is_exposed())?;
    (http.tls.is_some() == site.tls.settings.is_some()).then_some((http.address.value, http.tls.is_some()))
}

async fn take_order(api: Arc<Api>, mut stream: UnixStream) -> io::Result<()> {
    let (user, mut order) = (Uid::from_raw(stream.peer_cred()?.uid()), Vec::new());
    // An unauthorised user is refused without reading, and so cannot tie up a file descriptor.
    if shell::is_operator(user) {
        BufReader::new((&mut stream).take(MAX_ORDER)).read_until(b'\n', &mut order).await?;
    }
    let mut reply = serde_json::to_vec(&shell::reply(api, user, &order).await)?;
    reply.push(b'\n');
    stream.write_all(&reply).await
}
