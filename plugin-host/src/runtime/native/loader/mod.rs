//! Loads a container's libraries, and finds symbols and resources in them.
//!
//! All libraries are opened at once, through a generated stub that needs them (see `stubs`). That
//! makes the declared libraries win over the system's. nix wraps none of the dynamic loader's
//! functions, so they come from libloading and libc.
#![allow(unsafe_code)]

mod explain;
mod library_paths;
mod stub_elf;
mod stubs;
mod system;

pub use library_paths::copy_libraries;

use crate::paths;
use crate::sandbox::{self, PluginKind};
use bulkhead_protocol::keeper::{Artifact, Launch, Library};
use libloading::os::unix::{Library as Handle, RTLD_GLOBAL, RTLD_LOCAL, RTLD_NOW};
use std::ffi::{CStr, c_void};
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use system::SystemLibraries;

/// The loaded libraries. They are never unloaded, so every pointer into them stays valid.
pub struct Libraries {
    /// A look-up in the stub searches the module, the dependencies, and then what they took from the system.
    stub: Handle,
    loaded: Vec<LoadedLibrary>,
    pub artifacts: Vec<Artifact>,
    pub system: SystemLibraries,
    pub exposes_providers: bool,
}

#[derive(Clone, Copy)]
pub enum Scope {
    /// The process has one container, whose symbols are visible to any library that is opened later.
    OwnProcess,
    /// The process has several containers, whose symbols must stay apart.
    SharedProcess,
}

pub struct LoadedLibrary {
    pub info: Library,
    handle: Handle,
}

impl Libraries {
    /// Enters the sandbox if there is one, and opens the libraries. Their constructors are the first
    /// of the plugin's code to run.
    pub fn load(launch: Launch, scope: Scope) -> Result<&'static Self, String> {
        let system = SystemLibraries::new(&launch);
        system.check_needs(&launch)?;
        let paths = library_paths::choose(&launch)?;
        let stub_path = stubs::write(&launch, &paths).map_err(|error| format!("cannot prepare to load: {error}"))?;
        if let Some(sandbox) = &launch.sandbox {
            sandbox::enter(sandbox, PluginKind::Library)?;
        }

        let explain = |error| explain::load_error(&error, &launch, &paths);
        let visibility = match scope {
            Scope::OwnProcess => RTLD_GLOBAL,
            Scope::SharedProcess => RTLD_LOCAL,
        };
        // SAFETY: constructors may do anything, and containing that is what this process is for.
        let stub = unsafe { Handle::open(Some(&stub_path), RTLD_NOW | visibility) }.map_err(explain)?;
        let mut handles = Vec::new();
        for path in &paths {
            // SAFETY: the library is loaded already, so no code runs.
            let handle = unsafe { Handle::open(Some(path), RTLD_NOW | libc::RTLD_NOLOAD) }.map_err(explain)?;
            handles.push(handle);
        }
        let loaded =
            launch.libraries.into_iter().zip(handles).map(|(info, handle)| LoadedLibrary { info, handle }).collect();
        system.check_loaded()?;
        let libraries =
            Self { stub, loaded, artifacts: launch.artifacts, system, exposes_providers: launch.expose_providers };
        Ok(Box::leak(Box::new(libraries)))
    }

    pub fn in_search_order(&self) -> &[LoadedLibrary] {
        &self.loaded
    }

    /// The files of the resource with this name, in search order. Only archives have resources.
    pub fn resources(&self, name: &Path) -> impl Iterator<Item = PathBuf> {
        let archives = self.artifacts.iter().filter(|artifact| !artifact.folder.is_empty());
        let candidates = archives.map(move |archive| paths::from_bytes(&archive.folder).join(name));
        candidates.filter(|file| file.is_file())
    }

    /// A symbol of one dependency, or of any library if `dependency` is empty.
    pub fn symbol(&self, dependency: &str, name: &str) -> Option<NonNull<c_void>> {
        if dependency.is_empty() {
            return dlsym(&self.stub, name);
        }
        let mut matching = self.loaded.iter().filter(|library| library.is_known_as(dependency));
        matching.find_map(|library| library.symbol(name))
    }
}

impl LoadedLibrary {
    /// A symbol that this library itself defines. `dlsym` alone would also search the libraries that it needs.
    pub fn symbol(&self, name: &str) -> Option<NonNull<c_void>> {
        let address = dlsym(&self.handle, name)?;
        let defining_file = file_containing(address)?;
        is_same_file(defining_file.to_bytes(), &self.info.path).then_some(address)
    }

    fn is_known_as(&self, name: &str) -> bool {
        self.info.known_as.iter().any(|known| known == name)
    }
}

fn dlsym(handle: &Handle, name: &str) -> Option<NonNull<c_void>> {
    // SAFETY: the symbol is taken as a bare address, which claims nothing about its type.
    let symbol = unsafe { handle.get::<*mut c_void>(name) }.ok()?;
    NonNull::new(symbol.into_raw())
}

/// The path of the loaded library in which the address of a symbol lies.
fn file_containing(address: NonNull<c_void>) -> Option<&'static CStr> {
    // SAFETY: zeroes are a valid `Dl_info`. On success it names a loaded file, and the name lives
    // as long as that file is loaded, which is for good.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(address.as_ptr(), &mut info) == 0 {
            return None;
        }
        Some(CStr::from_ptr(info.dli_fname))
    }
}

fn is_same_file(first: &[u8], second: &[u8]) -> bool {
    if first == second {
        return true;
    }
    let Ok(first) = paths::from_bytes(first).canonicalize() else { return false };
    paths::from_bytes(second).canonicalize().is_ok_and(|second| first == second)
}
