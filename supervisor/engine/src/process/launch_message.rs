//! Writes the message that tells a keeper what to start.
//!
//! The host knows nothing of repositories or settings, so everything is resolved to paths here.

use super::endpoint::Endpoint;
use crate::plan::Plan;
use bulkhead_api::Names;
use bulkhead_artifacts::{Executable, Layout, Store};
use bulkhead_protocol::keeper::{self, Launch};
use bytes::Bytes;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

pub fn launch_message(
    plan: &Plan,
    layout: &Layout,
    store: &Store,
    endpoint: &Endpoint,
    temporary_folder: Option<&Path>,
) -> Launch {
    let settings = &plan.settings;
    let executable = layout.executable.as_ref().zip(endpoint.folder());
    Launch {
        version: keeper::VERSION,
        libraries: libraries(layout),
        alias_folder: path_bytes(layout.alias_folder()),
        artifacts: artifacts(layout),
        store: path_bytes(store.root()),
        system_libraries: settings.system_libraries.as_ref().map(ToString::to_string),
        memory_limit: settings.memory_limit,
        sandbox: settings.sandbox.then(|| sandbox(plan, layout, temporary_folder)),
        expose_providers: settings.expose_providers,
        executable: executable.map(|(executable, socket_folder)| command(executable, layout, socket_folder)),
    }
}

fn libraries(layout: &Layout) -> Vec<keeper::Library> {
    let libraries = layout.libraries.iter().cloned().map(|library| keeper::Library {
        path: path_bytes(library.path),
        name: library.name,
        known_as: library.known_as,
        aliases: library.aliases,
        soname: library.soname,
        needs: library.needs,
        artifact: library.artifact as u32,
        may_be_plugin: library.may_be_plugin,
    });
    libraries.collect()
}

fn artifacts(layout: &Layout) -> Vec<keeper::Artifact> {
    let mut artifacts = Vec::new();
    for artifact in layout.artifacts.iter().cloned() {
        let mut providers = Vec::new();
        for (interface, names) in artifact.services {
            providers.extend(names.into_iter().map(|name| keeper::Listed { interface: interface.clone(), name }));
        }
        let folder = path_bytes(artifact.folder.unwrap_or_default());
        artifacts.push(keeper::Artifact { name: artifact.name, folder, providers });
    }
    artifacts
}

fn sandbox(plan: &Plan, layout: &Layout, temporary_folder: Option<&Path>) -> keeper::Sandbox {
    let settings = &plan.settings;
    let resolve = |grants: &Option<Names>| -> Vec<Bytes> {
        grants.iter().flat_map(Names::iter).map(|path| path_bytes(plan.definition.folder.join(path))).collect()
    };
    keeper::Sandbox {
        read: layout.own_files().map(path_bytes).chain(resolve(&settings.sandbox_read)).collect(),
        write: temporary_folder.map(path_bytes).into_iter().chain(resolve(&settings.sandbox_write)).collect(),
        network: settings.sandbox_network,
    }
}

fn command(executable: &Executable, layout: &Layout, socket_folder: &Path) -> keeper::Executable {
    let search_path = |variable: &str, folders: &[PathBuf]| keeper::SearchPath {
        variable: variable.to_owned(),
        folders: folders.iter().map(path_bytes).collect(),
    };
    let library_folder = (!layout.libraries.is_empty()).then(|| layout.alias_folder());
    let env = [("BULKHEAD_MODULE", &executable.module), ("BULKHEAD_DEPENDENCIES", &executable.dependencies)];
    keeper::Executable {
        command: executable.command.iter().map(path_bytes).collect(),
        socket_folder: path_bytes(socket_folder),
        env: env.map(|(name, path)| (name.to_owned(), path_bytes(path))).into(),
        search_paths: vec![
            search_path("LD_LIBRARY_PATH", library_folder.as_slice()),
            search_path("PYTHONPATH", &executable.wheels),
        ],
    }
}

/// A path need not be UTF-8, so it travels as bytes.
fn path_bytes(path: impl AsRef<Path>) -> Bytes {
    Bytes::copy_from_slice(path.as_ref().as_os_str().as_bytes())
}
