//! Runs a library's start function, and collects the actions, providers and stop hooks that it registers.
//!
//! The ABI's functions for registering return nothing. So the first problem is remembered, and
//! reported when the start function has returned.
#![allow(unsafe_code)]

use super::action::{NativeAction, UserData};
use super::entry_points::EntryPoint;
use super::loader::LoadedLibrary;
use super::providers::Providers;
use super::unwind_barrier::call_plugin;
use crate::runtime::messages;
use bulkhead_abi as abi;
use std::collections::BTreeMap;
use std::ffi::c_void;

/// What the start functions have registered, apart from providers.
#[derive(Default)]
pub struct Registrations {
    pub actions: BTreeMap<String, NativeAction>,
    stop_hooks: Vec<StopHook>,
}

pub struct StopHook {
    pub function: unsafe extern "C" fn(*mut c_void),
    pub data: UserData,
}

impl Registrations {
    /// Runs the hook that was registered last first.
    pub fn run_stop_hooks(&self) {
        for hook in self.stop_hooks.iter().rev() {
            // SAFETY: the plugin registered this function with this data, and its library is still loaded.
            call_plugin(|| unsafe { (hook.function)(hook.data.0) });
        }
    }
}

/// Which of a library's two entry points is being started.
#[derive(PartialEq)]
pub enum Role {
    Plugin,
    /// It may not add actions to the plugin itself.
    Providers,
}

/// What an `abi::Setup` pointer points to.
pub struct Setup<'a> {
    library: &'a LoadedLibrary,
    role: Role,
    providers: &'a Providers,
    registered: &'a mut Registrations,
    /// The first reason why the library cannot start.
    error: Option<String>,
}

impl<'a> Setup<'a> {
    pub fn run(
        entry_point: &EntryPoint<'a>,
        role: Role,
        host: &'static abi::Host,
        providers: &'a Providers,
        registered: &'a mut Registrations,
    ) -> Result<(), String> {
        let mut setup = Self { library: entry_point.library, role, providers, registered, error: None };
        let mut status = abi::status::OK;
        // SAFETY: the table is static, and `setup` outlives the call, as the ABI promises.
        call_plugin(|| status = unsafe { (entry_point.start)(host, (&raw mut setup).cast()) });
        let name = &entry_point.library.info.name;
        match setup.error {
            Some(reason) => Err(format!("{name} refused to start: {reason}")),
            None if status != abi::status::OK => Err(format!("{name} refused to start, with status {status}")),
            None => Ok(()),
        }
    }

    pub fn add_action(&mut self, action: NativeAction) {
        if self.role != Role::Plugin {
            return self.fail("a library of providers cannot add actions to the plugin".to_owned());
        }
        if let Some(duplicate) = self.registered.actions.insert(action.name.clone(), action) {
            self.fail(format!("it has two actions named `{}`", duplicate.name));
        }
    }

    pub fn add_provider(&mut self, interface: &str, name: &str, action: Option<NativeAction>) {
        let artifact = self.library.info.artifact as usize;
        if let Err(reason) = self.providers.add(artifact, interface, name, action) {
            self.fail(reason);
        }
    }

    pub fn add_stop_hook(&mut self, hook: StopHook) {
        self.registered.stop_hooks.push(hook);
    }

    /// The library itself declines to start.
    pub fn refuse(&mut self, message: &str) {
        self.error.get_or_insert_with(|| messages::truncate(message));
    }

    /// The host has found a mistake in what the library registered.
    pub fn fail(&mut self, reason: String) {
        self.error.get_or_insert(reason);
    }
}
