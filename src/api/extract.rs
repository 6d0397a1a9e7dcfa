//! Extractors for the parts of a request. Unlike axum's own, these report their errors in JSON.

use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::{self, FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;

use super::context::{Caller, Size};
use super::error::{Error, Result};
use crate::changes::slots::{Limits, Slot};

const MAX_BODY: usize = 8 << 20;
/// A body above this size is large. `LARGE_BODIES` limits how many of those are read or carried out at once.
const LARGE_BODY: usize = 64 << 10;
const LARGE_BODIES: Limits = Limits { all: 8, each: 4 };
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts
            .extensions
            .get()
            .cloned()
            .ok_or_else(|| Error::new(StatusCode::UNAUTHORIZED, "the route needs an API token"))
    }
}

pub struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let read = extract::Path::from_request_parts(parts, state).await;
        read.map(|path| Self(path.0)).map_err(|cause| Error::invalid(cause.body_text()))
    }
}

pub struct Query<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        extract::Query::try_from_uri(&parts.uri)
            .map(|query| Self(query.0))
            .map_err(|cause| Error::invalid(cause.body_text()))
    }
}

/// A body that is parsed as JSON whatever its `Content-Type` says, so that a plain `curl -d` works. A large body holds
/// its slot until this value is dropped.
pub struct Body<T> {
    pub value: T,
    slot: Option<Slot>,
}

impl<T> Body<T> {
    pub fn size(&self) -> Size {
        if self.slot.is_some() { Size::Large } else { Size::Small }
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        let (mut parts, body) = request.into_parts();
        let caller = Caller::from_request_parts(&mut parts, state).await?;
        let too_slow =
            |_| Error::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive within 30 seconds");
        let (octets, slot) =
            tokio::time::timeout(BODY_TIMEOUT, receive(&caller, body)).await.map_err(too_slow)??;
        caller.api.rates.charge(&caller.client, octets.len());
        Ok(Self { value: parse(&octets)?, slot })
    }
}

async fn receive(Caller { api, client }: &Caller, body: axum::body::Body) -> Result<(Vec<u8>, Option<Slot>)> {
    let (mut octets, mut slot) = (Vec::new(), None);
    let (announced, mut chunks) =
        (body.size_hint().lower().try_into().unwrap_or(usize::MAX), body.into_data_stream());
    loop {
        let size = octets.len().max(announced);
        if size > MAX_BODY {
            return Err(Error::new(StatusCode::PAYLOAD_TOO_LARGE, "a body can have at most 8 MiB"));
        }
        if size > LARGE_BODY && slot.is_none() {
            let crowded =
                || Error::new(StatusCode::TOO_MANY_REQUESTS, "too many large requests are under way");
            slot = Some(api.large_bodies.take(&client.name, LARGE_BODIES).ok_or_else(crowded)?);
        }
        match chunks.next().await {
            Some(Ok(chunk)) => octets.extend(chunk),
            Some(Err(_)) => return Err(Error::new(StatusCode::BAD_REQUEST, "the body ends too early")),
            None => return Ok((octets, slot)),
        }
    }
}

pub fn parse<T: DeserializeOwned>(octets: &[u8]) -> Result<T> {
    let not_json = |cause: &serde_json::Error| {
        Error::new(StatusCode::BAD_REQUEST, format_args!("the body is not JSON: {cause}"))
    };
    let mut reader =
        serde_json::Deserializer::from_slice(octets.strip_prefix("\u{feff}".as_bytes()).unwrap_or(octets));
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|cause| match cause.inner() {
        inner if !inner.is_data() => not_json(inner),
        inner if cause.path().iter().next().is_none() => Error::invalid(inner),
        inner => Error::in_field(&cause.path().to_string())(inner.to_string()),
    })?;
    reader.end().map(|()| value).map_err(|cause| not_json(&cause))
}
