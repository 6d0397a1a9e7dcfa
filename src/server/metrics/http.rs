//! `/metrics`, `/healthz` and `/readyz`, one request to a connection.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::render::render;
use crate::dns::Time;
use crate::server::connections::Connections;
use crate::server::shared::Shared;
use crate::site::Zone;

const MAX_CONNECTIONS: usize = 16;
const MAX_REQUEST: u64 = 8192;
const PATIENCE: Duration = Duration::from_secs(10);

pub async fn serve(shared: Arc<Shared>, listener: TcpListener) {
    let handle = move |stream, _| {
        let shared = shared.clone();
        async move { timeout(PATIENCE, exchange(&shared, stream)).await? }
    };
    Connections::new(MAX_CONNECTIONS).serve(listener, handle).await;
}

async fn exchange(shared: &Shared, mut stream: TcpStream) -> io::Result<()> {
    let (mut received, mut limited) = (Vec::with_capacity(1024), (&mut stream).take(MAX_REQUEST));
    let ((status, body), is_head) = loop {
        let is_over = limited.read_buf(&mut received).await? == 0;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        match (request.parse(&received), request.method, request.path) {
            (Ok(httparse::Status::Partial), ..) if !is_over => {}
            (Ok(httparse::Status::Complete(_)), Some(method @ ("GET" | "HEAD")), Some(target)) => {
                break (block_in_place(|| page(shared, target)), method == "HEAD");
            }
            (Ok(httparse::Status::Complete(_)), ..) => {
                break (("405 Method Not Allowed", "use GET\n".into()), false);
            }
            _ => break (("400 Bad Request", "bad request\n".into()), false),
        }
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + if is_head { "" } else { &body }).as_bytes()).await?;
    stream.shutdown().await
}

fn page(shared: &Shared, target: &str) -> (&'static str, String) {
    let (site, now) = (shared.live.site.load_full(), Time::now());
    let has_run_out =
        |zone: &Zone| zone.export().is_some_and(|export| !(export.starts()..export.expires()).contains(&now));
    match target.split('?').next() {
        Some("/metrics") => {
            match render(&shared.metrics, shared.secondaries.counts(), shared.changes.counts(), &site, now) {
                Ok(text) => ("200 OK", text),
                Err(cause) => ("500 Internal Server Error", format!("{cause}\n")),
            }
        }
        // One zone without data is no reason to take a node out of service.
        Some("/healthz") if site.zones.values().any(|zone| zone.is_served(now) && !has_run_out(zone)) => {
            ("200 OK", "ok\n".into())
        }
        Some("/healthz") if site.zones.values().any(|zone| has_run_out(zone)) => {
            ("503 Service Unavailable", "the export's signatures have expired, or are not valid yet\n".into())
        }
        Some("/healthz") => ("503 Service Unavailable", "no zone has data\n".into()),
        Some("/readyz") => {
            let unserved = site.zones().filter(|zone| !zone.is_served(now) || has_run_out(zone));
            match unserved.map(|zone| format!("{} is not served\n", zone.config.apex)).collect::<String>() {
                lines if lines.is_empty() => ("200 OK", "ok\n".into()),
                lines => ("503 Service Unavailable", lines),
            }
        }
        _ => ("404 Not Found", "there are /metrics, /healthz and /readyz\n".into()),
    }
}
