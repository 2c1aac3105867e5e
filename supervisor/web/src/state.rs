//! The state that all handlers share. It is apart from the router so that the modules that define
//! routes need not import the module that assembles them.

use axum::extract::FromRef;
use bulkhead_api::Operations;
use tokio::sync::watch;
use utoipa_axum::router::OpenApiRouter;

/// Some routes, together with their OpenAPI description.
pub type Routes = OpenApiRouter<GatewayState>;

/// How far a gateway is in shutting down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Serving,
    /// The gateway still answers requests, but reports that it is not ready.
    Draining,
    /// The gateway accepts no more connections, and closes each one after its current response.
    Closing,
}

#[derive(Clone)]
pub struct GatewayState {
    pub supervisor: Operations,
    pub phase: watch::Receiver<Phase>,
}

impl FromRef<GatewayState> for Operations {
    fn from_ref(state: &GatewayState) -> Self {
        state.supervisor.clone()
    }
}
