//! Assembles all routes and their middleware, and so decides which routes need a token.
//!
//! A request passes the host check, then, for a protected route, the token check and admission. Every
//! response gets the security headers. In axum, the layer that is added last runs first.

use crate::access::{self, Reach};
use crate::admission::{self, Quotas};
use crate::failure::Failure;
use crate::state::GatewayState;
use crate::tokens::Tokens;
use crate::{api, health, metrics, openapi, pages, security_headers};
use axum::Router;
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::{from_fn_with_state, map_response};
use bulkhead_api::{ErrorKind, text};
use std::sync::Arc;

pub fn router(state: GatewayState, tokens: Tokens, reach: Reach) -> Router {
    let (protected, protected_description) = metrics::routes().nest("/api/v1", api::routes()).split_for_parts();
    let (probes, probes_description) = health::routes().split_for_parts();
    let document = openapi::document(protected_description, probes_description);

    // The fallback for unknown paths is protected too.
    let protected = protected
        .fallback(route_not_found)
        .method_not_allowed_fallback(method_not_allowed)
        .layer(from_fn_with_state(Quotas::new(), admission::admit))
        .layer(from_fn_with_state(Arc::new(tokens), access::authorize));
    let public = probes.merge(pages::routes(document)).method_not_allowed_fallback(method_not_allowed);

    public
        .merge(protected)
        .layer(from_fn_with_state(reach, access::check_host))
        .layer(map_response(security_headers::add_defaults))
        .with_state(state)
}

async fn route_not_found(uri: Uri) -> Failure {
    let path = text::brief(uri.path());
    ErrorKind::NotFound.error(format!("there is no route {path}; /docs/ has them all")).into()
}

async fn method_not_allowed(method: Method, uri: Uri) -> Failure {
    let method = text::brief(method.as_str());
    let path = text::brief(uri.path());
    let message = format!("{path} does not take {method}; the header `Allow` says what it takes");
    Failure::new(StatusCode::METHOD_NOT_ALLOWED, ErrorKind::Invalid.error(message))
}
