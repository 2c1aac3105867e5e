//! What a process says of itself once it is ready.

use bulkhead_api::{ActionInfo, ErrorKind, Names, Result, Settings, limits};
use bulkhead_artifacts::{Coordinate, Layout};
use bulkhead_protocol::plugin::{Description, Provider};
use parking_lot::Mutex;

/// The action that gives a configuration's dependencies.
pub const DEPENDENCIES: &str = "$dependencies";

pub struct Offer {
    /// Those that the settings let through, and the supervisor's own, ordered by name.
    pub actions: Vec<ActionInfo>,
    providers: Vec<Provider>,
    pub system_libraries: Mutex<Vec<String>>,
    /// What the plugin asked for at its container's creation.
    pub wanted: Vec<Coordinate>,
}

impl Offer {
    pub fn new(handshake: Description, layout: &Layout, settings: &Settings) -> Self {
        let is_offered = |name: &str| {
            let has = |names: &Names| selects(names, name);
            let is_included = settings.include.as_ref().is_none_or(|names| names.iter().next().is_none() || has(names));
            name.starts_with('$') || (is_included && !settings.exclude.as_ref().is_some_and(has))
        };
        let mut actions: Vec<ActionInfo> =
            handshake.actions.into_iter().filter(|action| is_offered(&action.name)).collect();
        actions.sort_by(|a, b| a.name.cmp(&b.name));
        let mut providers = handshake.providers;
        for (interface, names) in layout.artifacts.iter().flat_map(|artifact| &artifact.services) {
            providers.extend(names.iter().map(|name| Provider { interface: interface.clone(), name: name.clone() }));
        }
        Self { actions, providers, system_libraries: Mutex::new(handshake.system_libraries), wanted: Vec::new() }
    }

    pub fn place_of(&self, action: &str) -> Option<usize> {
        self.actions.binary_search_by(|known| known.name.as_str().cmp(action)).ok()
    }

    /// The actions that are shown to callers.
    pub fn public_actions(&self) -> impl Iterator<Item = &ActionInfo> {
        self.actions.iter().filter(|action| !action.name.starts_with('$'))
    }

    pub fn providers_of(&self, interface: &str) -> Vec<String> {
        let mut seen = std::collections::HashSet::new();
        let names =
            self.providers.iter().filter(|provider| provider.interface == interface).map(|provider| &provider.name);
        names.filter(|name| seen.insert(*name)).cloned().collect()
    }
}

/// A component's action is `family.name`, and answers to its name alone too.
pub fn selects(names: &Names, action: &str) -> bool {
    names.matches(action) || action.split_once('.').is_some_and(|(_, short)| names.matches(short))
}

/// Reads the answer of [`DEPENDENCIES`]. A plugin cannot have the supervisor copy a file of its choice.
pub fn coordinates(answer: &[u8]) -> Result<Vec<Coordinate>> {
    let names =
        serde_json::from_slice::<Vec<String>>(answer).ok().filter(|names| names.len() <= limits::MAX_DEPENDENCIES);
    let names = names.ok_or_else(|| {
        let most = limits::MAX_DEPENDENCIES;
        ErrorKind::PluginError
            .error(format!("the plugin's dependency function must give a JSON array of up to {most} coordinates"))
    })?;
    let parsed = names.iter().map(|name| name.parse()).collect::<Result<_>>();
    parsed.map_err(|error| error.context("a plugin can ask for coordinates only"))
}
