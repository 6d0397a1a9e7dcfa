//! Zone IDs in URLs. Any name inside a served zone is accepted as an ID, and selects that name and all below it.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::api::context::Caller;
use crate::api::error::{Error, Result};
use crate::api::extract::Path;
use crate::changes::provision::Scope;
use crate::changes::request::Refusal;
use crate::dns::Name;
use crate::dns::reverse::parse_domain;
use crate::site::Zone;

/// PowerDNS writes any other octet as `=` and two hex digits.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-');

pub fn of(name: &Name) -> String {
    utf8_percent_encode(&name.to_string(), ESCAPED).to_string().replace('%', "=")
}

fn name(id: &str) -> Result<Name> {
    parse_domain(&percent_decode_str(&id.replace('=', "%")).decode_utf8_lossy()).map_err(Error::invalid)
}

/// The part of a zone that an ID selects. The client is allowed to see at least some of it.
pub struct ZonePart {
    pub top: Name,
    pub zone: Arc<Zone>,
}

impl ZonePart {
    pub fn find(scope: Scope<'_>, top: Name) -> Result<Self> {
        let (site, allow) = (scope.site, &scope.client.allow);
        // Tools look for their zone by trying names until the status is not 404. A customer must not be able to
        // discover other zones that way.
        let may_probe = || site.zones().any(|zone| scope.holds(zone.config.apex.view()));
        match (site.zones.enclosing(top.view()).next(), allow.reaches(top.view(), &site.classless)) {
            (Some(zone), true) => Ok(Self { top, zone: zone.clone() }),
            (None, is_allowed) if is_allowed || may_probe() => {
                Err(Error::new(StatusCode::NOT_FOUND, format_args!("Could not find domain '{top}'")))
            }
            _ => Err(Refusal::outside_allow(top).into()),
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for ZonePart {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let (caller, Path::<String>(id)) =
            (Caller::from_request_parts(parts, state).await?, Path::from_request_parts(parts, state).await?);
        caller.read(|scope| Self::find(scope, name(&id)?))
    }
}
