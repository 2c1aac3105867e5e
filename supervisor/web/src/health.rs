//! The liveness and readiness probes. They need no token, and reveal nothing about any container.

use crate::failure::HttpResult;
use crate::state::{GatewayState, Phase, Routes};
use axum::extract::State;
use bulkhead_api::ErrorKind;
use utoipa_axum::routes;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(alive)).routes(routes!(ready))
}

/// Whether the daemon answers
#[utoipa::path(get, path = "/healthz", tag = "Monitoring", responses((status = 200, description = "It does", body = str)))]
async fn alive() -> &'static str {
    "alive\n"
}

/// Whether the daemon takes calls
///
/// It does until it is told to stop. The states of the containers do not count, because a plugin's failure is
/// not the daemon's.
#[utoipa::path(get, path = "/readyz", tag = "Monitoring", responses((status = 200, description = "It does", body = str)))]
async fn ready(State(state): State<GatewayState>) -> HttpResult<&'static str> {
    match *state.phase.borrow() {
        Phase::Serving => Ok("ready\n"),
        Phase::Draining | Phase::Closing => Err(ErrorKind::Unavailable.error("the supervisor is shutting down").into()),
    }
}
