//! The part of PowerDNS's HTTP API that reads and changes records, so that its clients work unchanged.

mod content;
mod id;
mod keys;
pub mod patch;
mod records;
mod search;
mod server;
mod zones;

use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub(super) fn routes() -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(server::list_versions))
        .routes(routes!(server::list_servers))
        .routes(routes!(server::get_server))
        .routes(routes!(server::flush_cache))
        .routes(routes!(zones::list_zones, zones::create_zone))
        .routes(routes!(records::get_zone, patch::patch_zone, zones::change_zone, zones::delete_zone))
        .routes(routes!(records::export_zone))
        .routes(routes!(keys::list_keys))
        .routes(routes!(search::search_data))
        .routes(routes!(zones::notify_zone))
        .routes(routes!(zones::rectify_zone))
}
