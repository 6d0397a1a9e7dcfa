//! DNS over TCP (RFC 7766).

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};

use super::Shared;
use super::connections::Client;
use super::engine::Engine;
use super::socket::MAX_QUERY;
use crate::dns::Time;
use crate::respond::{Request, Transport};

/// Responses to pipelined queries are gathered up to this size before they are written.
const GATHER: usize = 4096;

pub struct TcpService {
    pub shared: Arc<Shared>,
    /// One for each thread of the runtime, so that one is always free.
    pub engines: Vec<Mutex<Engine>>,
    pub idle_timeout: Duration,
    pub next_engine: AtomicUsize,
}

impl TcpService {
    pub async fn converse(self: Arc<Self>, stream: TcpStream, client: Arc<Client>) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let mut stream = BufReader::with_capacity(1024, stream);
        let (mut query, mut response, mut unsent) = (Vec::new(), Vec::new(), Vec::new());
        // Only a whole query moves the deadline, so that neither a trickle nor junk keeps a place.
        let mut deadline = Instant::now() + self.idle_timeout;
        while Instant::now() < deadline {
            timeout_at(deadline, read_query(&mut stream, &mut query)).await??;
            let now = Time::now();
            self.respond(
                Request {
                    wire: &query,
                    peer: client.peer,
                    transport: Transport::Tcp,
                    now,
                    is_overloaded: false,
                },
                &mut response,
            );
            let is_query = !response.is_empty();
            if is_query {
                client.touch(now);
                unsent.extend_from_slice(&(response.len() as u16).to_be_bytes());
                unsent.append(&mut response);
                response.shrink_to(GATHER);
            }
            if !is_query || unsent.len() >= GATHER || !holds_message(stream.buffer()) {
                timeout(self.idle_timeout, stream.write_all(&unsent)).await??;
                unsent.clear();
                unsent.shrink_to(GATHER);
                tokio::task::yield_now().await;
            }
            if is_query {
                deadline = Instant::now() + self.idle_timeout;
            }
        }
        Ok(())
    }

    fn respond(&self, request: Request<'_>, out: &mut Vec<u8>) {
        let wait = || {
            let index = self.next_engine.fetch_add(1, Relaxed) % self.engines.len();
            self.engines[index].lock().unwrap_or_else(PoisonError::into_inner)
        };
        let mut engine = self.engines.iter().find_map(|engine| engine.try_lock().ok()).unwrap_or_else(wait);
        engine.handle(&self.shared.live.site.load(), request, out);
    }
}

fn holds_message(buffer: &[u8]) -> bool {
    crate::dns::u16_at(buffer, 0).is_some_and(|len| buffer.len() >= usize::from(len) + 2)
}

/// Keeps the first [`MAX_QUERY`] octets of the next message.
async fn read_query(stream: &mut BufReader<TcpStream>, query: &mut Vec<u8>) -> io::Result<()> {
    let len = usize::from(stream.read_u16().await?);
    query.resize(len.min(MAX_QUERY), 0);
    stream.read_exact(query).await?;
    if len > MAX_QUERY {
        tokio::io::copy(&mut stream.take((len - MAX_QUERY) as u64), &mut tokio::io::sink()).await?;
    }
    Ok(())
}
