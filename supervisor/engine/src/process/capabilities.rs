//! What a process offers: the actions and providers that its handshake named.
//!
//! This is kept apart from the process because it outlives it. An idle container still lists its
//! actions.

use bulkhead_api::{ActionInfo, ErrorKind, Names, Result, Settings, limits};
use bulkhead_artifacts::{Coordinate, Layout};
use bulkhead_protocol::plugin::{Description, Provider};
use parking_lot::Mutex;
use std::collections::HashSet;

/// The action behind a plugin's dependency function, which says what a configuration needs.
pub const DEPENDENCIES: &str = "$dependencies";

pub struct Capabilities {
    /// The actions that `include` and `exclude` let through, and the internal ones. Sorted by name.
    pub actions: Vec<ActionInfo>,
    providers: Vec<Provider>,
    /// The libraries that the process took from the system. Heartbeats keep this up to date.
    pub system_libraries: Mutex<Vec<String>>,
    /// What the dependency function asked for, when the container was created.
    pub requested_dependencies: Vec<Coordinate>,
}

impl Capabilities {
    pub(super) fn new(description: Description, layout: &Layout, settings: &Settings) -> Self {
        let Description { mut actions, mut providers, system_libraries } = description;
        actions.retain(|action| is_internal(&action.name) || passes_filters(&action.name, settings));
        actions.sort_by(|a, b| a.name.cmp(&b.name));
        // Archives list providers in files, which the process does not report.
        for (interface, names) in layout.artifacts.iter().flat_map(|artifact| &artifact.services) {
            providers.extend(names.iter().map(|name| Provider { interface: interface.clone(), name: name.clone() }));
        }
        Self { actions, providers, system_libraries: Mutex::new(system_libraries), requested_dependencies: Vec::new() }
    }

    /// Where this action is in `actions`.
    pub(super) fn index_of(&self, action: &str) -> Option<usize> {
        self.actions.binary_search_by(|known| known.name.as_str().cmp(action)).ok()
    }

    pub fn has_dependency_function(&self) -> bool {
        self.index_of(DEPENDENCIES).is_some()
    }

    /// The actions that are shown to callers.
    pub fn public_actions(&self) -> impl Iterator<Item = &ActionInfo> {
        self.actions.iter().filter(|action| !is_internal(&action.name))
    }

    /// The names of an interface's providers, in order and without repeats.
    pub fn providers_of(&self, interface: &str) -> Vec<String> {
        let mut seen = HashSet::new();
        let mut names = Vec::new();
        for provider in &self.providers {
            if provider.interface == interface && seen.insert(&provider.name) {
                names.push(provider.name.clone());
            }
        }
        names
    }
}

/// Whether this is an action that Bulkhead calls for its own purposes.
pub fn is_internal(action: &str) -> bool {
    action.starts_with('$')
}

fn passes_filters(action: &str, settings: &Settings) -> bool {
    let is_included = match &settings.include {
        Some(names) if names.iter().next().is_some() => selects(names, action),
        _ => true,
    };
    let is_excluded = settings.exclude.as_ref().is_some_and(|names| selects(names, action));
    is_included && !is_excluded
}

/// Whether a filter names this action. A component's action, `family.name`, also matches as `name`.
pub fn selects(names: &Names, action: &str) -> bool {
    names.matches(action) || action.split_once('.').is_some_and(|(_, short)| names.matches(short))
}

/// Reads the answer of [`DEPENDENCIES`]. Paths are refused, so that a plugin cannot have the
/// supervisor copy a file of its choice.
pub fn parse_coordinates(answer: &[u8]) -> Result<Vec<Coordinate>> {
    let limit = limits::MAX_DEPENDENCIES;
    let names = match serde_json::from_slice::<Vec<String>>(answer) {
        Ok(names) if names.len() <= limit => names,
        _ => {
            let message =
                format!("the plugin's dependency function must give a JSON array of up to {limit} coordinates");
            return Err(ErrorKind::PluginError.error(message));
        }
    };
    let coordinates: Result<_> = names.iter().map(|name| name.parse()).collect();
    coordinates.map_err(|error| error.context("a plugin can ask for coordinates only"))
}
