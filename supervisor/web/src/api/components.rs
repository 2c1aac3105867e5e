//! The routes that list components, and that migrate and validate their configurations. They are what a
//! form for a component needs. None of them runs a job.

use crate::extractors::{ContainerPath, JsonObject, Path, TargetContainer};
use crate::failure::HttpResult;
use crate::state::Routes;
use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use bulkhead_api::{ContainerStatus, Error, ErrorKind, Operations, Result, text};
use bulkhead_jobs::{Node, Offered, families_of};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::time::Duration;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

/// How long the list of all components waits for one container.
const LISTING_TIMEOUT: Duration = Duration::from_secs(5);

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(catalog))
        .routes(routes!(families))
        .routes(routes!(icon))
        .routes(routes!(migrate))
        .routes(routes!(check))
}

#[derive(Default, Serialize, ToSchema)]
struct Catalog {
    families: Vec<Offered>,
    /// One for each container that failed to report its families.
    errors: Vec<Error>,
}

/// A component's options: as JSON, as flat keys such as `datastore.url`, or as a mixture.
#[derive(Deserialize, Serialize, ToSchema)]
#[schema(value_type = HashMap<String, Value>, examples(json!({ "__version": 1, "field": "state", "equals": "paid" })))]
struct Configuration(Map<String, Value>);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct FamilyPath {
    /// The family's name, such as `csv`.
    family: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct ComponentPath {
    /// The container's id.
    id: String,
    /// The family's name, such as `csv`.
    family: String,
    /// The component's name, such as `read`.
    component: String,
}

impl ComponentPath {
    fn into_node(self, configuration: Configuration) -> Node {
        let mut node = Node::new(self.family, self.component).container(self.id);
        for (key, value) in configuration.0 {
            node = node.set(key, value);
        }
        node
    }
}

/// List all components, with their schemas and icons
///
/// An idle container is started if it may have any.
#[utoipa::path(get, path = "/components", tag = "Components",
    responses((status = 200, description = "Those of every container that can run", body = Catalog)))]
async fn catalog(State(supervisor): State<Operations>) -> HttpResult<Json<Catalog>> {
    let containers = supervisor.list().await?;
    let outcomes = join_all(containers.iter().map(|status| families_with_timeout(&supervisor, status))).await;

    let mut catalog = Catalog::default();
    for outcome in outcomes {
        match outcome {
            Ok(families) => catalog.families.extend(families),
            Err(error) => catalog.errors.push(error),
        }
    }
    Ok(Json(catalog))
}

async fn families_with_timeout(supervisor: &Operations, status: &ContainerStatus) -> Result<Vec<Offered>> {
    tokio::time::timeout(LISTING_TIMEOUT, families_of(supervisor, status)).await.unwrap_or_else(|_| {
        let timeout = text::duration(LISTING_TIMEOUT);
        let message = format!("container `{}` did not tell its components within {timeout}", status.id);
        Err(ErrorKind::Timeout.error(message).in_container(&status.id))
    })
}

/// List a container's components, with their schemas and icons
#[utoipa::path(get, path = "/containers/{id}/components", tag = "Components", params(ContainerPath),
    responses((status = 200, description = "Its families; none while it cannot run", body = [Offered])))]
async fn families(
    State(supervisor): State<Operations>,
    TargetContainer(container): TargetContainer,
) -> HttpResult<Json<Vec<Offered>>> {
    Ok(Json(families_of(&supervisor, &container.inspect().await?).await?))
}

/// Get a family's icon
#[utoipa::path(get, path = "/containers/{id}/components/{family}/icon", tag = "Components", params(ContainerPath, FamilyPath),
    responses((status = 200, description = "As the plugin gave it. Show it only as an image", content_type = "image/svg+xml")))]
async fn icon(
    State(supervisor): State<Operations>,
    TargetContainer(container): TargetContainer,
    Path(FamilyPath { family }): Path<FamilyPath>,
) -> HttpResult<impl IntoResponse> {
    let families = families_of(&supervisor, &container.inspect().await?).await?;
    let offered = families.into_iter().find(|offered| offered.family.name == family);
    let Some(icon) = offered.and_then(|offered| offered.family.icon) else {
        let id = container.id();
        let message = format!("container `{id}` offers no family `{}` with an icon", text::brief(&family));
        return Err(ErrorKind::NotFound.error(message).in_container(id).into());
    };
    Ok(([(header::CONTENT_TYPE, "image/svg+xml")], icon))
}

/// Bring a configuration up to the plugin's current version
#[utoipa::path(post, path = "/containers/{id}/components/{family}/{component}/migrate", tag = "Components",
    params(ComponentPath), request_body = Configuration,
    responses((status = 200, description = "As flat keys, secrets included. It is not validated", body = Configuration)))]
async fn migrate(
    State(supervisor): State<Operations>,
    Path(component): Path<ComponentPath>,
    JsonObject(configuration): JsonObject<Configuration>,
) -> HttpResult<Json<Configuration>> {
    let migrated = component.into_node(configuration).migrate(&supervisor).await?;
    Ok(Json(Configuration(migrated.configuration().clone())))
}

/// Validate a configuration
///
/// Nothing is opened or run. An `invalid` error lists every mistake with its path, one per line.
#[utoipa::path(post, path = "/containers/{id}/components/{family}/{component}/check", tag = "Components",
    params(ComponentPath), request_body = Configuration, responses((status = 204, description = "It is valid")))]
async fn check(
    State(supervisor): State<Operations>,
    Path(component): Path<ComponentPath>,
    JsonObject(configuration): JsonObject<Configuration>,
) -> HttpResult<StatusCode> {
    component.into_node(configuration).check(&supervisor).await?;
    Ok(StatusCode::NO_CONTENT)
}
