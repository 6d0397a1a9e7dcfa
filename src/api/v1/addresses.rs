//! `/v1/addresses/{address}`.

use std::net::IpAddr;

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::state::Address;
use crate::api::context::{Caller, Size};
use crate::api::error::{Error, Result};
use crate::api::extract::{Body, Path};
use crate::changes::provision::{self, Naming, values};

const MAX_COMMENT: usize = 1000;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewName {
    /// With or without its final dot.
    #[schema(example = "mail.acme.example")]
    pub name: String,
    /// In seconds. The default is the address's current TTL, or 3600 if it has none.
    pub ttl: Option<u32>,
    /// Replaces the address's comments. An empty string removes them. If the field is absent, they are kept.
    #[schema(max_length = 1000)]
    pub comment: Option<String>,
}

pub(super) fn parse(text: &str) -> Result<IpAddr> {
    text.parse().map_err(|_| Error::in_field("address")(format!("{text:?} is not an IPv4 or IPv6 address")))
}

pub(in crate::api) async fn set(
    caller: &Caller,
    address: IpAddr,
    NewName { name, ttl, comment }: NewName,
) -> Result<Address> {
    caller.read(|scope| scope.check_prefix(address.into()))?;
    let name = values::host_name(&name).map_err(Error::in_field("name"))?;
    if comment.as_ref().is_some_and(|comment| comment.chars().count() > MAX_COMMENT) {
        return Err(Error::in_field("comment")("it can have at most 1,000 characters".into()));
    }
    let naming = Naming { address, name, ttl, comment };
    caller.change(Size::Small, move |scope| naming.plan(scope)).await?;
    Ok(caller.read(|scope| Address::read(scope, address))?)
}

pub(in crate::api) async fn unset(caller: &Caller, address: IpAddr) -> Result<Address> {
    caller.change(Size::Small, move |scope| provision::unset_address(scope, address)).await?;
    Ok(caller.read(|scope| Address::read(scope, address))?)
}

/// Read an address's names, and where they come from
#[utoipa::path(get, path = "/v1/addresses/{address}", tag = "addresses", params(("address" = String, Path, example = "192.0.2.25")),
    responses((status = 200, description = "What is served.", body = Address)))]
pub(super) async fn get_address(caller: Caller, Path(address): Path<String>) -> Result<Json<Address>> {
    let address = parse(&address)?;
    Ok(Json(caller.read(|scope| Address::read(scope, address))?))
}

/// Give an address a name
///
/// Sets the PTR record. Also sets the A or AAAA record if the name is in a served zone and inside `allow`, and removes
/// the old name's A or AAAA record. The status is 409 if the name has another address of that family, or if the address
/// is delegated.
#[utoipa::path(put, path = "/v1/addresses/{address}", tag = "addresses", params(("address" = String, Path, example = "192.0.2.25")),
    request_body = NewName, responses((status = 200, description = "What is served now.", body = Address)))]
pub(super) async fn set_address(
    caller: Caller,
    Path(address): Path<String>,
    body: Body<NewName>,
) -> Result<Json<Address>> {
    set(&caller, parse(&address)?, body.value).await.map(Json)
}

/// Remove an address's name, with its forward record and comments
///
/// If a customer list or a pool names the address, that name is served again.
#[utoipa::path(delete, path = "/v1/addresses/{address}", tag = "addresses", params(("address" = String, Path, example = "192.0.2.25")),
    responses((status = 200, description = "What is served now.", body = Address)))]
pub(super) async fn unset_address(caller: Caller, Path(address): Path<String>) -> Result<Json<Address>> {
    unset(&caller, parse(&address)?).await.map(Json)
}
