//! `/metrics`, `/healthz` and `/readyz`, one request to a connection.

use std::net::TcpListener;
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, Uri, header};
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::io::unix::AsyncFd;
use tokio::task::block_in_place;

use super::render::render;
use crate::dns::Time;
use crate::server::connections::Connections;
use crate::server::http::Http;
use crate::server::shared::Shared;
use crate::site::Zone;

const MAX_CONNECTIONS: usize = 16;

pub async fn serve(shared: Arc<Shared>, listener: AsyncFd<TcpListener>) {
    let http =
        Http { router: Router::new().fallback_service(get(respond).with_state(shared)), keeps_alive: false };
    Connections::new(MAX_CONNECTIONS)
        .serve(listener, move |stream, client| http.clone().serve_connection(stream, client, None))
        .await;
}

async fn respond(State(shared): State<Arc<Shared>>, uri: Uri) -> impl IntoResponse {
    let (status, body) = block_in_place(|| page(&shared, uri.path()));
    (status, [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], body)
}

fn page(shared: &Shared, path: &str) -> (StatusCode, String) {
    let (site, now) = (shared.live.site.load_full(), Time::now());
    let has_run_out =
        |zone: &Zone| zone.export().is_some_and(|export| !(export.starts()..export.expires()).contains(&now));
    match path {
        "/metrics" => {
            match render(
                &shared.metrics,
                shared.secondaries.counts(),
                shared.changes.counts(),
                &shared.api,
                &site,
                now,
            ) {
                Ok(text) => (StatusCode::OK, text),
                Err(cause) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{cause}\n")),
            }
        }
        // One zone without data is no reason to take a node out of service.
        "/healthz" if site.zones.values().any(|zone| zone.is_served(now) && !has_run_out(zone)) => {
            (StatusCode::OK, "ok\n".into())
        }
        "/healthz" if site.zones.values().any(|zone| has_run_out(zone)) => (
            StatusCode::SERVICE_UNAVAILABLE,
            "the key export's signatures have expired, or are not valid yet\n".into(),
        ),
        "/healthz" => (StatusCode::SERVICE_UNAVAILABLE, "no zone has data\n".into()),
        "/readyz" => {
            let unserved = site.zones().filter(|zone| !zone.is_served(now) || has_run_out(zone));
            match unserved.map(|zone| format!("{} is not served\n", zone.config.apex)).collect::<String>() {
                lines if lines.is_empty() => (StatusCode::OK, "ok\n".into()),
                lines => (StatusCode::SERVICE_UNAVAILABLE, lines),
            }
        }
        _ => (StatusCode::NOT_FOUND, "not found; the paths are /metrics, /healthz and /readyz\n".into()),
    }
}
