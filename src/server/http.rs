//! HTTP/1.1 connections, with or without TLS, for the metrics and the API.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::connections::Client;
use crate::dns::Time;

/// The timeout for the TLS handshake and for each request's headers. It includes the time that a connection is idle
/// between requests.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEAD: usize = 32 << 10;
/// The timeout for a client that has stopped reading.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
/// How long unread data is drained before closing. Closing a socket with unread data resets the connection, and a
/// client that is still sending would never see its 413.
const LINGER: Duration = Duration::from_secs(2);
const MAX_UNREAD: u64 = 128 << 20;

#[derive(Clone)]
pub struct Http {
    pub router: Router,
    /// Whether a connection can bring more than one request.
    pub keeps_alive: bool,
}

impl Http {
    pub async fn serve_connection(
        self,
        mut stream: TcpStream,
        client: Arc<Client>,
        tls: Option<Arc<rustls::ServerConfig>>,
    ) -> io::Result<()> {
        // A sandbox may lack this option. Then only the limit on connections protects against stalled clients.
        let _ = SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
        match tls {
            Some(tls) => {
                self.exchange(
                    timeout(HEAD_TIMEOUT, TlsAcceptor::from(tls).accept(&mut stream)).await??,
                    &client,
                )
                .await
            }
            None => self.exchange(&mut stream, &client).await,
        }
        // hyper has usually shut it already.
        let _ = stream.shutdown().await;
        timeout(LINGER, tokio::io::copy(&mut stream.take(MAX_UNREAD), &mut tokio::io::sink()))
            .await?
            .map(drop)
    }

    async fn exchange(self, stream: impl AsyncRead + AsyncWrite + Unpin, client: &Client) {
        let router = TowerToHyperService::new(self.router);
        let service = service_fn(|request| {
            client.touch(Time::now());
            router.call(request)
        });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD);
        // Some clients compare header names letter by letter, and some shut their side once they have sent a request.
        builder.title_case_headers(true).half_close(true).keep_alive(self.keeps_alive);
        // A connection's errors are up to the client, so they are not logged.
        let _ = builder.serve_connection(TokioIo::new(stream), service).await;
    }
}
