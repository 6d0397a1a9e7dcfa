//! The routes for whole zones. Zones are created and removed only in the configuration.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::id::{self, ZonePart};
use super::server::SERVER_URL;
use crate::api::context::Caller;
use crate::api::error::{Error, Result};
use crate::api::extract::{Body, Query};
use crate::dns::reverse::{is_reverse, parse_domain};

/// The fields after `dnssec` never vary, and are there for the clients that expect them.
#[derive(Default, Serialize, ToSchema)]
pub struct Zone {
    id: String,
    name: String,
    url: String,
    /// `Native`, or `Slave` for a zone with `primaries`.
    kind: &'static str,
    serial: u32,
    edited_serial: u32,
    dnssec: bool,
    notified_serial: u32,
    last_check: u32,
    account: &'static str,
    catalog: &'static str,
    masters: Vec<String>,
    api_rectify: bool,
    nsec3narrow: bool,
    nsec3param: &'static str,
    soa_edit: &'static str,
    soa_edit_api: &'static str,
    master_tsig_key_ids: Vec<String>,
    slave_tsig_key_ids: Vec<String>,
}

impl From<&ZonePart> for Zone {
    fn from(ZonePart { top, zone }: &ZonePart) -> Self {
        let (id, serial) = (id::of(top), zone.serial().unwrap_or(0));
        Self {
            url: format!("{SERVER_URL}/zones/{id}"),
            id,
            name: top.to_string(),
            kind: if zone.config.upstream().is_some() { "Slave" } else { "Native" },
            serial,
            edited_serial: serial,
            dnssec: zone.config.dnssec,
            // This tells clients that the server increments the serial itself.
            soa_edit_api: "DEFAULT",
            ..Self::default()
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// Only the zone with this name. A name inside a reverse zone is also found, as if it were a zone.
    zone: Option<String>,
}

#[derive(Deserialize, ToSchema)]
pub struct NewZone {
    name: String,
}

#[derive(Serialize, ToSchema)]
pub struct Done {
    result: &'static str,
}

/// List the zones that have a name inside `allow`
#[utoipa::path(get, path = "/api/v1/servers/localhost/zones", tag = "powerdns", params(Wanted),
    responses((status = 200, description = "The zones, without their records.", body = [Zone])))]
pub async fn list_zones(caller: Caller, Query(wanted): Query<Wanted>) -> Result<Json<Vec<Zone>>> {
    if let Some(name) = wanted.zone {
        let name = parse_domain(&name).map_err(Error::in_field("zone"))?;
        let part = caller.read(|scope| ZonePart::find(scope, name)).ok();
        let part = part.filter(|part| part.zone.config.apex == name || is_reverse(name.view()));
        return Ok(Json(part.iter().map(Zone::from).collect()));
    }
    let zones = caller.read_blocking(|scope| {
        Ok(scope
            .zones()
            .map(|zone| Zone::from(&ZonePart { top: zone.config.apex, zone: zone.clone() }))
            .collect())
    });
    Ok(Json(zones.await?))
}

/// Create a zone (only reports that the zone already exists)
#[utoipa::path(post, path = "/api/v1/servers/localhost/zones", tag = "powerdns", request_body = NewZone,
    responses((status = 409, description = "The name is served.", body = String, content_type = "text/plain", example = "Conflict")))]
pub async fn create_zone(caller: Caller, body: Body<NewZone>) -> Result<Response> {
    let name = parse_domain(&body.value.name).map_err(Error::in_field("name"))?;
    match caller.read(|scope| ZonePart::find(scope, name)) {
        Ok(_) => Ok((StatusCode::CONFLICT, "Conflict").into_response()),
        Err(error) if error.status == StatusCode::FORBIDDEN => Err(error),
        Err(_) => Err(Error::invalid(format_args!(
            "{name} is in no zone of this server, and only its operator can add one"
        ))),
    }
}

/// Change a zone's settings (not supported: they are in the configuration)
#[utoipa::path(put, path = "/api/v1/servers/localhost/zones/{id}", tag = "powerdns", params(("id" = String, Path)))]
pub async fn change_zone(_: ZonePart) -> Error {
    Error::invalid("only the server's operator can change a zone's settings; PATCH changes its records")
}

/// Delete a zone (not supported: the zones are in the configuration)
#[utoipa::path(delete, path = "/api/v1/servers/localhost/zones/{id}", tag = "powerdns", params(("id" = String, Path)))]
pub async fn delete_zone(_: ZonePart) -> Error {
    Error::invalid(
        "only the server's operator can remove a zone; DELETE /v1/prefixes/ADDRESS/LENGTH empties a prefix",
    )
}

/// Send NOTIFY (does nothing, since the other nodes are told of every change)
#[utoipa::path(put, path = "/api/v1/servers/localhost/zones/{id}/notify", tag = "powerdns", params(("id" = String, Path)),
    responses((status = 200, description = "Done.", body = Done)))]
pub async fn notify_zone(_: ZonePart) -> Json<Done> {
    Json(Done { result: "Notification queued" })
}

/// Rectify a zone (does nothing, since each response is signed as it is sent)
#[utoipa::path(put, path = "/api/v1/servers/localhost/zones/{id}/rectify", tag = "powerdns", params(("id" = String, Path)),
    responses((status = 200, description = "Done.", body = Done)))]
pub async fn rectify_zone(_: ZonePart) -> Json<Done> {
    Json(Done { result: "Rectified" })
}
