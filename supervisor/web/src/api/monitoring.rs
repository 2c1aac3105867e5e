//! The routes that observe the supervisor: logs, events, statistics, and what the caller's token allows.

use super::streams;
use crate::extractors::{ContainerPath, Query, TargetContainer};
use crate::failure::HttpResult;
use crate::state::Routes;
use crate::tokens::Role;
use axum::extract::State;
use axum::response::Response;
use axum::{Extension, Json};
use bulkhead_api::{ContainerStats, LogQuery, Operations};
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(logs)).routes(routes!(events)).routes(routes!(stats)).routes(routes!(access))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct LogOptions {
    /// Keep sending new lines until the container is closed.
    #[param(nullable = false, default = true)]
    follow: Option<bool>,
    /// Begin with this many of the last lines, instead of all.
    #[param(nullable = false)]
    tail: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct EventOptions {
    /// Keep sending new events until the daemon stops.
    #[param(nullable = false, default = true)]
    follow: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct Access {
    /// The token allows only GET.
    read_only: bool,
}

/// Read a container's log
#[utoipa::path(get, path = "/containers/{id}/logs", tag = "Monitoring", params(ContainerPath, LogOptions),
    responses((status = 200, description = "An event for each `LogLine`, then one named `end` or `error`",
        content_type = "text/event-stream")))]
async fn logs(TargetContainer(container): TargetContainer, Query(options): Query<LogOptions>) -> HttpResult<Response> {
    let mut query = LogQuery::default();
    query.follow = options.follow.unwrap_or(true);
    query.tail = options.tail;
    let lines = container.logs(query).await?;
    Ok(streams::event_response(lines.map_ok(|line| streams::json_event(&line))))
}

/// Read what has happened to the containers
#[utoipa::path(get, path = "/events", tag = "Monitoring", params(EventOptions),
    responses((status = 200, description = "An event for each of the latest 4,096 `Event`s, then one named `end` or `error`",
        content_type = "text/event-stream")))]
async fn events(State(supervisor): State<Operations>, Query(options): Query<EventOptions>) -> HttpResult<Response> {
    let events = supervisor.backend().events(options.follow.unwrap_or(true)).await?;
    Ok(streams::event_response(events.map_ok(|event| streams::json_event(&event))))
}

/// Show what each container uses and has done
#[utoipa::path(get, path = "/stats", tag = "Monitoring",
    responses((status = 200, description = "Ordered by id", body = [ContainerStats])))]
async fn stats(State(supervisor): State<Operations>) -> HttpResult<Json<Vec<ContainerStats>>> {
    Ok(Json(supervisor.stats().await?))
}

/// Show what the token allows
#[utoipa::path(get, path = "/access", tag = "Monitoring",
    responses((status = 200, description = "The token is valid", body = Access)))]
async fn access(Extension(role): Extension<Role>) -> Json<Access> {
    Json(Access { read_only: role == Role::Reader })
}
