//! Prepares the command and the files for a plugin that is a program.
//!
//! No host loads a program's dependencies for it, so it must find them itself: libraries in the alias folder, Python
//! modules in the wheels' folders, and anything else through a JSON file.

use super::link_folder::LinkFolder;
use super::placed::{MODULE_INDEX, PlacedArtifact, PlacedLibrary};
use crate::artifact::Artifact;
use crate::dependency_set::DependencySet;
use crate::store::Store;
use bulkhead_api::entries;
use serde_json::{Value, json};
use std::collections::HashSet;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Read and execute permission for the owner.
const PROGRAM_MODE: u32 = 0o500;

/// The part of a [`Layout`](crate::Layout) that only an executable has.
pub struct Executable {
    /// The program, as a path or a name to find on `PATH`, and its arguments.
    pub command: Vec<PathBuf>,
    /// The module's folder, or the program itself if that is the module.
    pub module: PathBuf,
    /// A JSON file that lists the dependencies.
    pub dependencies: PathBuf,
    /// The folders to import Python modules from.
    pub wheels: Vec<PathBuf>,
}

impl Executable {
    /// Adds an executable's files to `folder`. `artifacts` and `libraries` are those of `set`, already placed there.
    pub(super) fn prepare(
        set: &DependencySet,
        store: &Store,
        artifacts: &[PlacedArtifact],
        libraries: &[PlacedLibrary],
        folder: &mut LinkFolder,
    ) -> io::Result<Self> {
        link_sonames(libraries, folder)?;

        let mut links = Vec::new();
        let mut wheels = Vec::new();
        let mut descriptions = Vec::new();
        for (index, artifact) in set.in_search_order().enumerate() {
            let placed = &artifacts[index];
            let link = folder.path().join(format!("files/{index}")).join(artifact.file_name());
            folder.link_blob(store.path(&artifact.blob), link.clone())?;

            if let Some(wheel) = artifact.wheel()
                && let Some(unpacked) = &placed.folder
            {
                wheels.extend(wheel.import_roots(unpacked));
            }
            if index != MODULE_INDEX {
                descriptions.push(describe_dependency(artifact, placed, &link));
            }
            links.push(link);
        }

        let dependencies = folder.path().join("dependencies.json");
        fs::write(&dependencies, Value::Array(descriptions).to_string())?;
        folder.watch(dependencies.clone())?;

        let module = artifacts[MODULE_INDEX].folder.as_ref().unwrap_or(&links[MODULE_INDEX]).clone();
        let command = match set.module().archive_contents() {
            Some(contents) => prepare_manifest_command(&contents.command, &module, folder)?,
            None => vec![module.clone()],
        };
        Ok(Self { command, module, dependencies, wheels })
    }
}

/// Links each library into the alias folder under its SONAME, so that the dynamic loader finds the whole set there.
fn link_sonames(libraries: &[PlacedLibrary], folder: &mut LinkFolder) -> io::Result<()> {
    let mut taken = HashSet::new();
    for library in libraries {
        let Some(soname) = &library.soname else { continue };
        // A SONAME with a slash is a path, and its link could end up outside the folder.
        if !soname.contains('/') && taken.insert(soname) {
            folder.link_alias(&library.path, soname)?;
        }
    }
    Ok(())
}

/// One element of `dependencies.json`. `link` is a path to the artifact's file that ends in its own name.
fn describe_dependency(artifact: &Artifact, placed: &PlacedArtifact, link: &Path) -> Value {
    json!({
        "name": placed.name,
        "version": artifact.version(),
        "path": link.to_string_lossy(),
        "folder": placed.folder.as_deref().map(Path::to_string_lossy),
    })
}

/// Resolves the words of a manifest's command, which is not empty, and makes its program executable.
fn prepare_manifest_command(
    words: &[String],
    module_folder: &Path,
    folder: &mut LinkFolder,
) -> io::Result<Vec<PathBuf>> {
    let command: Vec<_> = words.iter().map(|word| resolve_word(word, module_folder)).collect();
    let program = &command[0];
    // Many tools write archives with no file modes in them.
    if program.starts_with(module_folder) {
        fs::set_permissions(program, Permissions::from_mode(PROGRAM_MODE))?;
        // If it is ever unpacked again, it needs that mode again.
        folder.watch(program.clone())?;
    }
    Ok(command)
}

/// Replaces a word that names a file of the module with its path, because the program runs in the container's folder.
fn resolve_word(word: &str, module_folder: &Path) -> PathBuf {
    match entries::inner_path(word).map(|entry| module_folder.join(entry)) {
        Some(path) if path.is_file() => path,
        _ => word.into(),
    }
}
