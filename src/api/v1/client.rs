//! `/v1/client`.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::context::Caller;

#[derive(Serialize, ToSchema)]
pub struct Client {
    name: String,
    /// The prefixes in its `allow`.
    prefixes: Vec<String>,
    /// The domains in its `allow`.
    domains: Vec<String>,
    read_only: bool,
}

/// Show which client the API token belongs to, and what it may do
#[utoipa::path(get, path = "/v1/client", tag = "client", responses((status = 200, description = "The client.", body = Client)))]
pub(super) async fn get_client(Caller { client, .. }: Caller) -> Json<Client> {
    Json(Client {
        name: client.name.clone(),
        prefixes: client.allow.prefixes().iter().map(ToString::to_string).collect(),
        domains: client.allow.domains().iter().map(ToString::to_string).collect(),
        read_only: client.read_only,
    })
}
