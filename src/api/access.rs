//! Middleware: checks the API token before each route that needs one, and adds headers to every response.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::context::{Api, Caller};
use super::error::{Error, Result};
use crate::dns::Time;
use crate::files::problem::Plain;
use crate::guard::log_throttle::Throttle;

fn token(headers: &HeaderMap) -> Option<&[u8]> {
    let bearer = || {
        let (scheme, token) =
            headers.get(header::AUTHORIZATION)?.as_bytes().split_at_checked("bearer ".len())?;
        scheme.eq_ignore_ascii_case(b"bearer ").then_some(token.trim_ascii())
    };
    headers.get("x-api-key").map(HeaderValue::as_bytes).or_else(bearer)
}

fn identify(api: Arc<Api>, headers: &HeaderMap) -> Result<Caller> {
    let unauthorised = |reason| Error::new(StatusCode::UNAUTHORIZED, reason);
    let token = token(headers)
        .ok_or_else(|| unauthorised("send an API token in the header X-API-Key, or as a bearer token"))?;
    // A connection can outlast the reload that turns the API off.
    let site = Some(api.site()).filter(|site| site.config.http().is_some());
    let client = site
        .and_then(|site| site.tokens.client(token).cloned())
        .ok_or_else(|| unauthorised("no client has this API token"))?;
    Ok(Caller { api, client })
}

fn admit(Caller { api, client }: &Caller, request: &Request) -> Result<()> {
    if !api.rates.admits(client, Instant::now()) {
        let reason =
            format_args!("the client has exceeded its `max_rate`, {} requests a second", client.max_rate);
        Err(Error::new(StatusCode::TOO_MANY_REQUESTS, reason))
    } else if client.read_only && !request.method().is_safe() {
        Err(Error::new(StatusCode::FORBIDDEN, "the client is read-only"))
    } else {
        Ok(())
    }
}

/// Authenticates the request and gives the route its [`Caller`]. No body is read until these checks pass.
pub async fn guard(State(api): State<Arc<Api>>, mut request: Request, next: Next) -> Response {
    let caller = match identify(api, request.headers()) {
        Ok(caller) => caller,
        Err(error) => return logged(error.into_response(), "an unknown client"),
    };
    let client = caller.client.clone();
    let response = match admit(&caller, &request) {
        Ok(()) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(error) => error.into_response(),
    };
    logged(response, &client.name)
}

/// Neither the URL nor a header is logged, since a token could be in either.
fn logged(response: Response, client: &str) -> Response {
    // Each status has its own throttle, so that a flood of wrong API tokens does not hide a full disk in the log.
    const LOGGED: [u16; 7] = [401, 403, 409, 413, 422, 429, 503];
    static THROTTLES: [Throttle; LOGGED.len()] = [const { Throttle::new() }; _];
    let status = response.status().as_u16();
    if let (Some(error), Some(at)) =
        (response.extensions().get::<Error>(), LOGGED.iter().position(|own| *own == status))
    {
        THROTTLES[at].warn(
            Time::now(),
            format_args!("refused an HTTP request by {client} with {status}: {}", Plain(&error.error)),
        );
    }
    response
}

pub async fn finish(State(api): State<Arc<Api>>, mut response: Response) -> Response {
    const HEADERS: [(HeaderName, &str); 4] = [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; frame-ancestors 'none'"),
    ];
    *api.responses().entry(response.status().as_u16()).or_default() += 1;
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
