//! Finds which containers offer which components.
//!
//! A family is a named set of components, such as `csv` with `read` and `write`. A plugin describes
//! its families when its `$families` action is called. That call starts the process of an idle
//! container, so a container is skipped if its known actions show that it has no family of interest.

use crate::errors::invalid;
use crate::node::Node;
use bulkhead_api::{Container, ContainerStatus, Error, ErrorKind, Operations, Result, State, text};
use bulkhead_records::{ComponentInfo, FamilyInfo, wire};
use serde::Serialize;
use std::collections::HashMap;

/// A family of components, together with the container that offers it.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Offered {
    /// The container's id.
    pub container: String,
    /// The family, without the components and actions that the settings `include` and `exclude` hide.
    #[serde(flatten)]
    pub family: FamilyInfo,
}

/// Lists the families of all containers that can run. An idle container is started only if it may
/// have a family.
pub async fn families(supervisor: &Operations) -> Result<Vec<Offered>> {
    query_all_containers(supervisor, is_component_action).await
}

/// Lists the families of one container, as [`families`] does for all.
pub async fn families_of(supervisor: &Operations, container: &ContainerStatus) -> Result<Vec<Offered>> {
    query_container(supervisor, container, is_component_action).await
}

/// A component's action is named `family.component`.
fn is_component_action(action: &str) -> bool {
    action.contains('.')
}

async fn query_all_containers(supervisor: &Operations, is_relevant: impl Fn(&str) -> bool) -> Result<Vec<Offered>> {
    let mut offered = Vec::new();
    for status in supervisor.list().await? {
        offered.extend(query_container(supervisor, &status, &is_relevant).await?);
    }
    Ok(offered)
}

/// Asks a container for its families, provided that it has an action whose name `is_relevant`, or
/// has not reported its actions yet.
async fn query_container(
    supervisor: &Operations,
    status: &ContainerStatus,
    is_relevant: impl Fn(&str) -> bool,
) -> Result<Vec<Offered>> {
    let can_run = !matches!(status.state, State::Stopped | State::Failed);
    let has_relevant_action = status.actions.iter().any(|action| is_relevant(&action.name));
    let may_have_unreported_actions = status.actions.is_empty() && status.state != State::Backoff;
    let is_worth_asking = can_run && (has_relevant_action || may_have_unreported_actions);
    if !is_worth_asking {
        return Ok(Vec::new());
    }

    let families: Vec<FamilyInfo> = match supervisor.call_raw(&status.id, wire::FAMILIES, "").json().await {
        Ok(families) => families,
        // The failure of a plugin that is not known to be relevant must not fail the job.
        Err(error) if error.kind() == ErrorKind::NotFound || !has_relevant_action => return Ok(Vec::new()),
        Err(error) => return Err(error),
    };

    // `status` may date from before the container reported its actions.
    let actions = supervisor.find(&status.id).await?.inspect().await?.actions;
    let is_offered = |name: &str| actions.iter().any(|action| action.name == name);
    let without_hidden_actions = |mut family: FamilyInfo| {
        family.components.retain(|component| is_offered(&wire::action(&family.name, &component.name)));
        family.actions.retain(|typed| is_offered(&typed.action));
        Offered { container: status.id.clone(), family }
    };
    Ok(families.into_iter().map(without_hidden_actions).collect())
}

/// Finds the components of nodes. It caches the answers, so nodes of one family share one query.
pub(crate) struct ComponentFinder<'a> {
    supervisor: &'a Operations,
    /// The key is a node's family, and the container that the node names, if any.
    cache: HashMap<(String, Option<String>), Vec<Offered>>,
}

impl<'a> ComponentFinder<'a> {
    pub fn new(supervisor: &'a Operations) -> Self {
        Self { supervisor, cache: HashMap::new() }
    }

    /// Returns the container that runs a node, and the description of the node's component.
    pub async fn find(&mut self, node: &Node) -> Result<(Container, ComponentInfo)> {
        let key = (node.family.clone(), node.container.clone());
        if !self.cache.contains_key(&key) {
            let offered = self.query(node).await?;
            self.cache.insert(key.clone(), offered);
        }

        let provider = choose_provider(&self.cache[&key], node)?;
        let component = find_component(&provider.family, node)?;
        let container = self.supervisor.find(&provider.container).await?;
        Ok((container, component.clone()))
    }

    async fn query(&self, node: &Node) -> Result<Vec<Offered>> {
        let prefix = wire::action(&node.family, "");
        let is_of_family = |action: &str| action.starts_with(&prefix);
        match &node.container {
            Some(id) => {
                let status = self.supervisor.find(id).await?.inspect().await?;
                query_container(self.supervisor, &status, is_of_family).await
            }
            None => query_all_containers(self.supervisor, is_of_family).await,
        }
    }
}

/// Chooses the container for a node: the one that is named after the node's family, or else the only
/// one that has that family.
fn choose_provider<'a>(offered: &'a [Offered], node: &Node) -> Result<&'a Offered> {
    let providers: Vec<_> = offered.iter().filter(|provider| provider.family.name == node.family).collect();
    if let Some(provider) = providers.iter().find(|provider| provider.container == node.family) {
        return Ok(provider);
    }
    match providers[..] {
        [] => Err(family_not_found(node)),
        [only] => Ok(only),
        [first, second, ..] => Err(invalid(format!(
            "containers `{}` and `{}` both have `{}`; give the node a `container`",
            first.container, second.container, node.family
        ))),
    }
}

fn family_not_found(node: &Node) -> Error {
    let family = &node.family;
    let message = match &node.container {
        Some(id) => format!("container `{id}` is not running, or has no family `{family}`; start it, or name another"),
        None => format!(
            "no running container has the family `{family}`; create or start one, or give its module with `--plugin`"
        ),
    };
    ErrorKind::NotFound.error(message)
}

fn find_component<'a>(family: &'a FamilyInfo, node: &Node) -> Result<&'a ComponentInfo> {
    family.components.iter().find(|component| component.name == node.component).ok_or_else(|| {
        let names = family.components.iter().map(|component| component.name.as_str());
        let hint = text::suggest(&node.component, "components", names);
        ErrorKind::NotFound.error(format!("there is no component {node}; {hint}"))
    })
}
