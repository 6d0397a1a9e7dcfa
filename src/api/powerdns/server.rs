//! The routes that describe the server, which clients call before they touch a zone.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

pub const SERVER_URL: &str = "/api/v1/servers/localhost";

#[derive(Serialize, ToSchema)]
pub struct ApiVersion {
    url: &'static str,
    version: u8,
}

#[derive(Serialize, ToSchema)]
pub struct Server {
    r#type: &'static str,
    id: &'static str,
    daemon_type: &'static str,
    /// The version of PowerDNS whose behaviour clients should expect.
    version: &'static str,
    url: &'static str,
    config_url: &'static str,
    zones_url: &'static str,
}

const SERVER: Server = Server {
    r#type: "Server",
    id: "localhost",
    daemon_type: "authoritative",
    version: "4.9.0-nibbled",
    url: SERVER_URL,
    config_url: "/api/v1/servers/localhost/config{/config_setting}",
    zones_url: "/api/v1/servers/localhost/zones{/zone}",
};

#[derive(Serialize, ToSchema)]
pub struct Flushed {
    count: u8,
    result: &'static str,
}

/// List the versions of the API
#[utoipa::path(get, path = "/api", tag = "powerdns", responses((status = 200, description = "The one version.", body = [ApiVersion])))]
pub async fn list_versions() -> Json<[ApiVersion; 1]> {
    Json([ApiVersion { url: "/api/v1", version: 1 }])
}

/// List the servers
#[utoipa::path(get, path = "/api/v1/servers", tag = "powerdns", responses((status = 200, description = "The one server.", body = [Server])))]
pub async fn list_servers() -> Json<[Server; 1]> {
    Json([SERVER])
}

/// Describe the server
#[utoipa::path(get, path = "/api/v1/servers/localhost", tag = "powerdns", responses((status = 200, description = "The server.", body = Server)))]
pub async fn get_server() -> Json<Server> {
    Json(SERVER)
}

/// Flush the cache (does nothing, since no cache ever holds an old record)
#[utoipa::path(put, path = "/api/v1/servers/localhost/cache/flush", tag = "powerdns", responses((status = 200, description = "Done.", body = Flushed)))]
pub async fn flush_cache() -> Json<Flushed> {
    Json(Flushed { count: 0, result: "Flushed cache." })
}
