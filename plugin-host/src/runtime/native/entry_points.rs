//! Finds the functions through which libraries are started.
//!
//! A library may have been built for another version of the ABI, so its description is read one
//! field at a time, and each field only once the earlier ones show that it exists.
#![allow(unsafe_code)]

use super::loader::{Libraries, LoadedLibrary};
use bulkhead_abi as abi;
use std::ffi::c_void;

#[derive(Clone, Copy)]
pub struct EntryPoint<'a> {
    pub library: &'a LoadedLibrary,
    pub start: abi::Start,
}

/// Finds the one plugin among the module's libraries.
///
/// Returns `None` for a module that has only providers, if the container exposes those as actions.
pub fn find_plugin(libraries: &Libraries) -> Result<Option<EntryPoint<'_>>, String> {
    let candidates = || libraries.in_search_order().iter().filter(|library| library.info.may_be_plugin);
    let mut plugins = Vec::new();
    for library in candidates() {
        if let Some(entry_point) = find(library, abi::PLUGIN_ENTRY)? {
            plugins.push(entry_point);
        }
    }
    let has_providers = || candidates().any(|library| library.symbol(abi::PROVIDERS_ENTRY).is_some());
    match plugins[..] {
        [only] => Ok(Some(only)),
        [] if libraries.exposes_providers && has_providers() => Ok(None),
        [] => {
            let module = libraries.artifacts.first().map_or("the module", |module| &module.name);
            Err(format!("{module} is no plugin: it does not export `{}`", abi::PLUGIN_ENTRY))
        }
        [first, second, ..] => Err(format!(
            "{} and {} are both plugins; name one as `library` in BULKHEAD-INF/plugin.toml",
            first.library.info.name, second.library.info.name
        )),
    }
}

/// Returns `None` if the library does not export `symbol`.
pub fn find<'a>(library: &'a LoadedLibrary, symbol: &str) -> Result<Option<EntryPoint<'a>>, String> {
    let name = &library.info.name;
    let Some(address) = library.symbol(symbol) else { return Ok(None) };
    // SAFETY: by exporting this name, a library claims that the function has this signature.
    let description = unsafe {
        let describe = std::mem::transmute::<*mut c_void, abi::Entry>(address.as_ptr());
        describe()
    };
    if description.is_null() {
        return Err(format!("`{symbol}` in {name} returned null"));
    }
    // SAFETY: the size is the first field in every version.
    let size = unsafe { (*description).size } as usize;
    // SAFETY: the version is the second field in every version.
    let version = unsafe { (*description).abi_version };
    if !(1..=abi::ABI_VERSION).contains(&version) {
        return Err(format!(
            "{name} was built for plugin ABI {version}, and this bulkhead-host knows ABI versions up to {}; \
             upgrade Bulkhead, or build the plugin with this release's SDK",
            abi::ABI_VERSION
        ));
    }
    if size >= std::mem::offset_of!(abi::Description, start) + size_of::<*const c_void>()
        // SAFETY: the size shows that the struct has this field.
        && let Some(start) = unsafe { (*description).start }
    {
        return Ok(Some(EntryPoint { library, start }));
    }
    Err(format!("`{symbol}` in {name} gives no start function, or a wrong size"))
}
