//! All routes, and their OpenAPI description.

use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::routing::get;
use axum::{Router, middleware};
use utoipa::OpenApi;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{self, Content, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;

use super::context::Api;
use super::error::Error;
use super::{access, page, powerdns, v1};

#[derive(OpenApi)]
#[openapi(
    info(title = "nibbled", description = "Reverse DNS by address and prefix, and the part of PowerDNS's API that changes records."),
    components(schemas(Error)),
    security(("key" = []), ("bearer" = []))
)]
struct Description;

const ERRORS: [(&str, &str); 9] = [
    ("400", "The body is not JSON."),
    ("401", "The API token is missing or wrong."),
    ("403", "The name or address is outside the client's `allow`, or the client may not make this change."),
    ("404", "The name or address is in no zone of this server."),
    ("409", "The change conflicts with existing records."),
    ("413", "The body is too large."),
    ("422", "A value is wrong."),
    ("429", "The client has exceeded a limit, and can try again in a second."),
    ("503", "The zone or the change store has a fault. Nothing has changed."),
];

/// Adds the security schemes and error responses that all routes have in common.
fn complete(mut description: openapi::OpenApi) -> openapi::OpenApi {
    let components = description.components.get_or_insert_default();
    components
        .add_security_scheme("key", SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::new("X-API-Key"))));
    components.add_security_scheme("bearer", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let paths = description.paths.paths.values_mut();
    for operation in paths
        .flat_map(|path| [&mut path.get, &mut path.put, &mut path.post, &mut path.patch, &mut path.delete])
        .flatten()
    {
        for (status, meaning) in ERRORS {
            let content = Content::new(Some(Ref::from_schema_name("Error")));
            let response = ResponseBuilder::new().description(meaning).content("application/json", content);
            operation.responses.responses.entry(status.into()).or_insert(response.into());
        }
    }
    description
}

pub fn router(api: Arc<Api>) -> Router {
    let routes =
        OpenApiRouter::with_openapi(Description::openapi()).merge(v1::routes()).merge(powerdns::routes());
    let (guarded, description) = routes.split_for_parts();
    // All keys in the description are strings, so serialising it cannot fail.
    let description = complete(description).to_pretty_json().unwrap_or_default();
    let wrong_method =
        async || Error::new(StatusCode::METHOD_NOT_ALLOWED, "the route does not accept this method");
    guarded
        .method_not_allowed_fallback(wrong_method)
        .fallback(async || {
            Error::new(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them")
        })
        .layer(middleware::from_fn_with_state(api.clone(), access::guard))
        .route("/", get(page::show).fallback(wrong_method))
        .route(
            "/openapi.json",
            get(([(header::CONTENT_TYPE, "application/json")], axum::body::Bytes::from(description)))
                .fallback(wrong_method),
        )
        .layer(middleware::map_response_with_state(api, access::finish))
}
