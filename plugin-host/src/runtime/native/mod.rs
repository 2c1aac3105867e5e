//! The native runtime: it loads shared libraries, and talks to them through the C ABI.
//!
//! | File | Job |
//! |---|---|
//! | `loader` | Opens the libraries, and finds symbols in them |
//! | `entry_points` | Finds and checks the functions through which a library is started |
//! | `setup` | Runs those, and collects what they register |
//! | `action` | Runs a handler |
//! | `host_table` | The functions that a plugin calls |
//! | `context`, `slots` | Tell those functions which container is calling |
//! | `providers`, `provider_call` | The container's providers, and the plugin's calls to them |
//! | `status` | Converts between the ABI's statuses and error kinds |
//!
//! Libraries are never unloaded, so every pointer into them stays valid, and what describes them is leaked.

mod action;
mod context;
mod entry_points;
mod host_table;
mod loader;
mod provider_call;
mod providers;
mod setup;
mod slots;
mod status;
mod unwind_barrier;

pub use loader::{Scope, copy_libraries};
pub use slots::Slot;

use crate::log::Output;
use crate::runtime::{Action, Runtime};
use action::NativeAction;
use bulkhead_abi as abi;
use bulkhead_protocol::keeper::Launch;
use bulkhead_protocol::plugin::Provider;
use context::Context;
use loader::Libraries;
use providers::Providers;
use setup::{Registrations, Role, Setup};

struct NativeRuntime {
    libraries: &'static Libraries,
    providers: &'static Providers,
    registered: Registrations,
}

/// Loads the libraries, then starts those that offer providers, and then the plugin itself.
pub fn start(launch: Launch, scope: Scope, slot: &Slot, output: Output) -> Result<Box<dyn Runtime>, String> {
    let libraries = Libraries::load(launch, scope)?;
    let plugin = entry_points::find_plugin(libraries)?;
    let providers: &Providers = Box::leak(Box::new(Providers::listed_by(&libraries.artifacts)));
    let host = slot.install(Context { libraries, providers, output });

    let mut registered = Registrations::default();
    for library in libraries.in_search_order() {
        if let Some(entry_point) = entry_points::find(library, abi::PROVIDERS_ENTRY)? {
            Setup::run(&entry_point, Role::Providers, host, providers, &mut registered)?;
        }
    }
    if let Some(entry_point) = plugin {
        Setup::run(&entry_point, Role::Plugin, host, providers, &mut registered)?;
    }
    if libraries.exposes_providers {
        for action in providers.qualified_actions() {
            registered.actions.entry(action.name.clone()).or_insert(action);
        }
    }
    // A start function may have opened more libraries.
    libraries.system.check_loaded()?;
    Ok(Box::new(NativeRuntime { libraries, providers, registered }))
}

impl Runtime for NativeRuntime {
    fn actions(&self) -> Vec<Action<'_>> {
        self.registered.actions.values().map(NativeAction::describe).collect()
    }

    fn providers(&self) -> Vec<Provider> {
        self.providers.list()
    }

    fn system_libraries_if_changed(&self) -> Vec<String> {
        self.libraries.system.paths_if_changed()
    }

    /// The handler may have opened a library that `system_libraries` does not allow.
    fn check_after_call(&self) -> Result<(), String> {
        self.libraries.system.check_loaded()
    }

    fn stop(&self) {
        self.registered.run_stop_hooks();
    }
}
