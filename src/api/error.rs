//! The JSON body that every error response has.

use std::fmt::Display;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::changes::request::{Kind, Refusal};

/// A longer message is cut, since it can quote the request.
const MAX_MESSAGE: usize = 1000;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Error {
    #[serde(skip)]
    pub status: StatusCode,
    /// What is wrong, for a person to read.
    pub error: String,
    /// The field of the body or the query that is at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
}

impl Error {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, error: message.to_string().chars().take(MAX_MESSAGE).collect(), field: None }
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, message)
    }

    /// For `map_err`: the value of this field is wrong.
    pub fn in_field(field: &str) -> impl Fn(String) -> Self {
        move |cause| Self { field: Some(field.into()), ..Self::invalid(format_args!("{field}: {cause}")) }
    }
}

impl From<Refusal> for Error {
    fn from(Refusal { kind, reason, field }: Refusal) -> Self {
        let status = match kind {
            Kind::Malformed | Kind::OutsideZone | Kind::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            Kind::UnknownZone => StatusCode::NOT_FOUND,
            Kind::Forbidden => StatusCode::FORBIDDEN,
            Kind::Conflict
            | Kind::NameExists
            | Kind::NameIsAbsent
            | Kind::RrsetExists
            | Kind::RrsetDiffers => StatusCode::CONFLICT,
            Kind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self { field, ..Self::new(status, reason) }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(&self)).into_response();
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some((header::RETRY_AFTER, "1"))
            }
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        // The middleware in `access` reads the error from here to log it.
        response.extensions_mut().insert(self);
        response
    }
}
