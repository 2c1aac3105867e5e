//! Admission control: bounds the requests in progress and the bytes of their bodies.
//!
//! Both bounds are [`FairQuota`]s, so the requests to one plugin, or those with the read-only token,
//! cannot starve the others. A request over its share is refused at once rather than queued.

use crate::body_reader::BodyReader;
use crate::connections::Activity;
use crate::failure::HttpResult;
use crate::fair_quota::{FairQuota, RequestClass};
use crate::limits::MAX_REQUESTS;
use crate::tokens::Role;
use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use bulkhead_api::ErrorKind;
use bulkhead_api::limits::MAX_PAYLOAD;
use http_body_util::BodyExt;
use std::sync::Arc;

/// One class can use half of a quota, and that half must hold the largest payload.
const MAX_BODY_BYTES: usize = 2 * MAX_PAYLOAD as usize;

/// How many segments of a path name a container's route, as in `/api/v1/containers/ID/actions`.
const ROUTE_SEGMENTS: usize = 5;

#[derive(Clone)]
pub struct Quotas {
    requests: Arc<FairQuota>,
    body_bytes: Arc<FairQuota>,
}

impl Quotas {
    pub fn new() -> Self {
        Self { requests: FairQuota::new(MAX_REQUESTS), body_bytes: FairQuota::new(MAX_BODY_BYTES) }
    }
}

/// Middleware that admits or refuses a request, and adds its [`BodyReader`] as an extension.
pub async fn admit(
    State(quotas): State<Quotas>,
    Extension(role): Extension<Role>,
    Extension(activity): Extension<Activity>,
    mut request: Request,
    next: Next,
) -> HttpResult<Response> {
    let class = classify(role, request.uri().path());
    let mut reservation = quotas.requests.empty_reservation(class.clone());
    if !reservation.try_grow(1) {
        let message = "too many requests like this one are under way; try again later";
        return Err(ErrorKind::Unavailable.error(message).into());
    }
    request.extensions_mut().insert(BodyReader::new(quotas.body_bytes, class));

    let response = next.run(request).await;
    Ok(hold_until_sent(response, (reservation, activity)))
}

/// Each route of each container is a class. The read-only token has two classes in all.
fn classify(role: Role, path: &str) -> RequestClass {
    match role {
        Role::Reader if path.ends_with("/logs") || path.ends_with("/events") => "streams".into(),
        Role::Reader => "reads".into(),
        Role::Operator => {
            let route_end = path.match_indices('/').nth(ROUTE_SEGMENTS).map_or(path.len(), |(index, _)| index);
            path[..route_end].into()
        }
    }
}

/// Moves `guards` into the response's body, which may be a stream that long outlives its handler.
fn hold_until_sent(response: Response, guards: impl Send + 'static) -> Response {
    // This closure changes no error. It exists to own the guards.
    let owner = move |error| {
        let _guards = &guards;
        error
    };
    response.map(|body| Body::new(body.map_err(owner)))
}
