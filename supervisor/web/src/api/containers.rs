//! The routes that create, show and change containers. Each handler only converts between JSON and one
//! operation of the supervisor, which does the validation.

use crate::extractors::{ContainerPath, JsonObject, TargetContainer};
use crate::failure::HttpResult;
use crate::state::Routes;
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use bulkhead_api::{ArtifactInfo, ContainerSpec, ContainerStatus, DependencyChange, History, Operations, Reload};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use utoipa::ToSchema;
use utoipa_axum::routes;

type StatusResponse = HttpResult<Json<ContainerStatus>>;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list, create))
        .routes(routes!(inspect, close))
        .routes(routes!(history))
        .routes(routes!(dependencies, change_dependencies))
        .routes(routes!(reload))
        .routes(routes!(rollback))
        .routes(routes!(restart))
        .routes(routes!(stop))
        .routes(routes!(start))
}

/// A setting's value, as on the command line.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(untagged, expecting = "a setting must be a string, a whole number, true or false")]
enum Setting {
    Text(String),
    Number(u64),
    Switch(bool),
}

/// The supervisor takes every setting as text.
fn settings_as_text(settings: BTreeMap<String, Setting>) -> BTreeMap<String, String> {
    let as_text = |setting| match setting {
        Setting::Text(text) => text,
        Setting::Number(number) => number.to_string(),
        Setting::Switch(switch) => switch.to_string(),
    };
    settings.into_iter().map(|(name, setting)| (name, as_text(setting))).collect()
}

/// An artifact is a coordinate, a file name in a repository, or a path on the daemon's machine. A
/// relative one starts from the daemon's working folder.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({ "module": "dev.bulkhead:hello:1.0.0" })))]
struct CreateRequest {
    /// The artifact that holds the plugin.
    module: String,
    /// By default, the module's name.
    id: Option<String>,
    /// Artifacts to load beside it.
    #[serde(default)]
    dependencies: Vec<String>,
    /// Environment variables of the plugin. Their values are never shown.
    #[serde(default)]
    env: BTreeMap<String, String>,
    #[serde(default)]
    settings: BTreeMap<String, Setting>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct DependencyRequest {
    /// Artifacts to add. Each replaces any other version of itself.
    add: Vec<String>,
    /// Dynamic dependencies to remove, before the additions.
    remove: Vec<String>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ReloadRequest {
    /// Another module to replace the current one.
    module: Option<String>,
    /// Settings to change. The value `default` resets a setting.
    settings: BTreeMap<String, Setting>,
}

/// List the containers
#[utoipa::path(get, path = "/containers", tag = "Containers",
    responses((status = 200, description = "Ordered by id", body = [ContainerStatus])))]
async fn list(State(supervisor): State<Operations>) -> HttpResult<Json<Vec<ContainerStatus>>> {
    Ok(Json(supervisor.list().await?))
}

/// Create a container
#[utoipa::path(post, path = "/containers", tag = "Containers", request_body = CreateRequest,
    responses((status = 201, description = "It is ready", body = ContainerStatus)))]
async fn create(
    State(supervisor): State<Operations>,
    JsonObject(request): JsonObject<CreateRequest>,
) -> HttpResult<(StatusCode, Json<ContainerStatus>)> {
    let mut spec = ContainerSpec::new(request.module);
    spec.id = request.id;
    spec.dependencies = request.dependencies;
    spec.env = request.env;
    spec.settings = settings_as_text(request.settings);
    let status = supervisor.backend().create(spec).await?;
    Ok((StatusCode::CREATED, Json(status)))
}

/// Show a container
#[utoipa::path(get, path = "/containers/{id}", tag = "Containers", params(ContainerPath),
    responses((status = 200, description = "Its current status", body = ContainerStatus)))]
async fn inspect(TargetContainer(container): TargetContainer) -> StatusResponse {
    Ok(Json(container.inspect().await?))
}

/// Close a container
///
/// Lets its calls end, stops it, and deletes its saved state and its log.
#[utoipa::path(delete, path = "/containers/{id}", tag = "Containers", params(ContainerPath),
    responses((status = 204, description = "It is gone")))]
async fn close(TargetContainer(container): TargetContainer) -> HttpResult<StatusCode> {
    container.close().await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Show a container's generations and crashes
#[utoipa::path(get, path = "/containers/{id}/history", tag = "Containers", params(ContainerPath),
    responses((status = 200, description = "The latest of each", body = History)))]
async fn history(TargetContainer(container): TargetContainer) -> HttpResult<Json<History>> {
    Ok(Json(container.history().await?))
}

/// List a container's dependencies
#[utoipa::path(get, path = "/containers/{id}/dependencies", tag = "Containers", params(ContainerPath),
    responses((status = 200, description = "In the order they are searched", body = [ArtifactInfo])))]
async fn dependencies(TargetContainer(container): TargetContainer) -> HttpResult<Json<Vec<ArtifactInfo>>> {
    Ok(Json(container.inspect().await?.dependencies))
}

/// Add and remove dependencies
///
/// All changes are made in one swap, during which no call fails. If the swap fails, the old process keeps serving.
#[utoipa::path(post, path = "/containers/{id}/dependencies", tag = "Containers", params(ContainerPath),
    request_body(content = DependencyRequest, example = json!({ "add": ["org.sqlite:sqlite3:3.50.2"] })),
    responses((status = 200, description = "New calls reach the new process", body = ContainerStatus)))]
async fn change_dependencies(
    TargetContainer(container): TargetContainer,
    JsonObject(request): JsonObject<DependencyRequest>,
) -> StatusResponse {
    let mut change = DependencyChange::new();
    change.add = request.add;
    change.remove = request.remove;
    Ok(Json(container.change_dependencies(change).await?))
}

/// Read a container's artifacts again, and swap if any differs
#[utoipa::path(post, path = "/containers/{id}/reload", tag = "Containers", params(ContainerPath),
    request_body(content = Option<ReloadRequest>, example = json!({})),
    responses((status = 200, description = "It runs the current content of its artifacts", body = ContainerStatus)))]
async fn reload(
    TargetContainer(container): TargetContainer,
    JsonObject(request): JsonObject<ReloadRequest, true>,
) -> StatusResponse {
    let mut reload = Reload::new();
    reload.module = request.module;
    reload.settings = settings_as_text(request.settings);
    Ok(Json(container.reload(reload).await?))
}

/// Swap back to what the previous generation ran
#[utoipa::path(post, path = "/containers/{id}/rollback", tag = "Containers", params(ContainerPath),
    responses((status = 200, description = "It is in a new generation", body = ContainerStatus)))]
async fn rollback(TargetContainer(container): TargetContainer) -> StatusResponse {
    Ok(Json(container.rollback().await?))
}

/// Replace a container's processes, with no failed call
#[utoipa::path(post, path = "/containers/{id}/restart", tag = "Containers", params(ContainerPath),
    responses((status = 200, description = "The new processes are serving", body = ContainerStatus)))]
async fn restart(TargetContainer(container): TargetContainer) -> StatusResponse {
    Ok(Json(container.restart().await?))
}

/// Let a container's calls end, and stop it
#[utoipa::path(post, path = "/containers/{id}/stop", tag = "Containers", params(ContainerPath),
    responses((status = 200, description = "It is stopped", body = ContainerStatus)))]
async fn stop(TargetContainer(container): TargetContainer) -> StatusResponse {
    Ok(Json(container.stop().await?))
}

/// Start a container that is not ready
#[utoipa::path(post, path = "/containers/{id}/start", tag = "Containers", params(ContainerPath),
    responses((status = 200, description = "It is ready", body = ContainerStatus)))]
async fn start(TargetContainer(container): TargetContainer) -> StatusResponse {
    Ok(Json(container.start().await?))
}
