//! DNS over TCP (RFC 7766).

use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::net::tcp::ReadHalf;
use tokio::time::{Instant, timeout, timeout_at};

use super::connections::Client;
use super::deferred::{self, Updates};
use super::engine::Engine;
use super::shared::Shared;
use super::socket::MAX_QUERY;
use crate::dns::Time;
use crate::dns::message::is_update;
use crate::files::parallel::locked;
use crate::guard::proxy::{self, Sender};
use crate::respond::{Disposition, Request, Transport, Work};

/// Responses to pipelined queries are gathered up to this size before they are written.
const GATHER: usize = 4096;
const USUAL_RESPONSE: usize = 1000;
/// A client that pipelines lets the other connections have their turn after this many messages.
const MESSAGES_A_TURN: u32 = 8;

pub struct TcpService {
    pub shared: Arc<Shared>,
    /// One engine for each thread of the runtime, so that an engine is always free.
    pub engines: Vec<Mutex<Engine>>,
    pub idle_timeout: Duration,
    pub next_engine: AtomicUsize,
}

impl TcpService {
    pub async fn serve_connection(
        self: Arc<Self>,
        mut stream: TcpStream,
        client: Arc<Client>,
    ) -> io::Result<()> {
        let (mut reader, mut writer) = stream.split();
        let (mut query, mut response, mut unsent) =
            (Vec::new(), Vec::with_capacity(USUAL_RESPONSE), Vec::with_capacity(USUAL_RESPONSE));
        // Only a whole query extends the deadline, so that neither a trickle of octets nor junk can hold a connection
        // open.
        let mut deadline = Instant::now() + self.idle_timeout;
        let (Sender { address: peer, used_udp }, start) =
            timeout_at(deadline, self.identify(&mut reader, client.peer)).await??;
        if peer != client.peer {
            client.count_as(peer);
        }
        let mut reader = BufReader::with_capacity(1024, start.as_slice().chain(reader));
        let (mut updates, mut in_turn) = (Updates::default(), 0);
        while Instant::now() < deadline {
            // The replies to UPDATEs go out as they come, and a client that has closed its side still gets them.
            while !updates.is_empty() {
                let reply = tokio::select! {
                    biased;
                    reply = updates.next() => reply?,
                    () = has_input(&mut reader), if !updates.is_full() => break,
                };
                frame(&mut unsent, &reply);
                updates.ready().for_each(|reply| frame(&mut unsent, &reply));
                timeout(self.idle_timeout, writer.write_all(&unsent)).await??;
                unsent.clear();
                deadline = Instant::now() + self.idle_timeout;
            }
            timeout_at(deadline, read_query(&mut reader, &mut query)).await??;
            in_turn += 1;
            let now = Time::now();
            let request = Request {
                wire: &query,
                peer,
                transport: Transport::Tcp,
                is_connected: !used_udp,
                now,
                is_overloaded: false,
            };
            let (disposition, deferred) = {
                let mut engine = self.engine();
                (
                    engine.handle(&self.shared.live.site.load(), request, &mut response).disposition,
                    engine.take_deferred(),
                )
            };
            match deferred.map(|deferred| (deferred.work.clone(), *deferred)) {
                None => {}
                Some((Work::Update(by), deferred)) => updates.submit(&self.shared, by, deferred, peer),
                Some((Work::Transfer(_) | Work::Replication, deferred)) => {
                    let mut messages = deferred::transfer(self.shared.clone(), deferred);
                    while let Some(message) = messages.recv().await {
                        frame(&mut unsent, &message?);
                        timeout(self.idle_timeout, writer.write_all(&unsent)).await??;
                        unsent.clear();
                        client.touch(Time::now());
                    }
                }
            }
            // A query that the rate limit dropped has no response, but the balancer's connection is in use.
            let is_query = disposition != Disposition::Ignored;
            if is_query {
                client.touch(now);
            }
            if !response.is_empty() {
                frame(&mut unsent, &response);
                response.clear();
                response.shrink_to(GATHER);
            }
            if !is_query || unsent.len() >= GATHER || !holds_message(reader.buffer()) {
                timeout(self.idle_timeout, writer.write_all(&unsent)).await??;
                unsent.clear();
                unsent.shrink_to(GATHER);
                if in_turn >= MESSAGES_A_TURN {
                    in_turn = 0;
                    tokio::task::yield_now().await;
                }
            }
            if is_query {
                deadline = Instant::now() + self.idle_timeout;
            }
        }
        Ok(())
    }

    /// The real client behind `peer`, and any octets of a query that were read to find that out.
    async fn identify(&self, reader: &mut ReadHalf<'_>, peer: IpAddr) -> io::Result<(Sender, Vec<u8>)> {
        if !proxy::is_balancer(&self.shared.live.site.load().config.server.proxy_from, peer) {
            return Ok((peer.into(), Vec::new()));
        }
        let mut header = vec![0; proxy::SIGNATURE.len()];
        reader.read_exact(&mut header).await?;
        if header != proxy::SIGNATURE {
            return Ok((peer.into(), header));
        }
        // The command and the family, then the length of the rest.
        let fixed = reader.read_u32().await?;
        header.extend(fixed.to_be_bytes());
        reader.take((fixed & 0xffff).into()).read_to_end(&mut header).await?;
        proxy::unwrap(&header, peer).map(|(client, _)| (client, Vec::new())).map_err(|cause| {
            self.engine().note_bad_header(Transport::Tcp, peer, &cause, Time::now());
            io::Error::other(cause)
        })
    }

    fn engine(&self) -> MutexGuard<'_, Engine> {
        let wait = || {
            let index = self.next_engine.fetch_add(1, Relaxed) % self.engines.len();
            locked(&self.engines[index])
        };
        self.engines.iter().find_map(|engine| engine.try_lock().ok()).unwrap_or_else(wait)
    }
}

fn frame(unsent: &mut Vec<u8>, message: &[u8]) {
    unsent.extend_from_slice(&(message.len() as u16).to_be_bytes());
    unsent.extend_from_slice(message);
}

/// Returns once there is something to read, and never after the end of the stream.
async fn has_input(reader: &mut (impl AsyncBufReadExt + Unpin)) {
    if !reader.fill_buf().await.is_ok_and(|octets| !octets.is_empty()) {
        std::future::pending().await
    }
}

fn holds_message(buffer: &[u8]) -> bool {
    crate::dns::u16_at(buffer, 0).is_some_and(|len| buffer.len() >= usize::from(len) + 2)
}

/// Keeps all of the next message if it is an UPDATE, and otherwise its first [`MAX_QUERY`] octets.
async fn read_query(stream: &mut (impl AsyncRead + Unpin), query: &mut Vec<u8>) -> io::Result<()> {
    let len = usize::from(stream.read_u16().await?);
    query.resize(len.min(MAX_QUERY), 0);
    query.shrink_to(MAX_QUERY);
    stream.read_exact(query).await?;
    if len > MAX_QUERY && is_update(query) {
        query.resize(len, 0);
        stream.read_exact(&mut query[MAX_QUERY..]).await?;
    } else if len > MAX_QUERY {
        tokio::io::copy(&mut stream.take((len - MAX_QUERY) as u64), &mut tokio::io::sink()).await?;
    }
    Ok(())
}
