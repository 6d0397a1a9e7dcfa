//! The routes by address and prefix. Programs rely on the names of all fields here.

pub mod addresses;
mod client;
pub mod history;
mod names;
mod paging;
pub mod prefixes;
pub mod state;

use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub(super) fn routes() -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(addresses::get_address, addresses::set_address, addresses::unset_address))
        .routes(routes!(prefixes::get_prefix, prefixes::delegate_prefix, prefixes::unset_prefix))
        .routes(routes!(names::get_name))
        .routes(routes!(history::get_history))
        .routes(routes!(client::get_client))
}
