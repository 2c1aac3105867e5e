//! Decides which libraries of a set are loaded, from which paths and under which names.
//!
//! The libraries that artifacts provide directly are placed first. Siblings and aliases follow, because whether one of
//! those is needed depends on the whole set.

use super::link_folder::{LinkFolder, layout_error};
use super::placed::{MODULE_INDEX, PlacedArtifact, PlacedLibrary};
use crate::archive::{ArchiveContents, ArchivedLibrary};
use crate::artifact::{Artifact, Content};
use crate::dependency_set::DependencySet;
use crate::elf::LinkInfo;
use crate::file_name;
use crate::store::{Blob, Store};
use bulkhead_api::Result;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

/// Creates the links for a set in `folder`, and returns its artifacts and its libraries.
pub fn place_set(
    set: &DependencySet,
    store: &Store,
    folder: &mut LinkFolder,
) -> Result<(Vec<PlacedArtifact>, Vec<PlacedLibrary>)> {
    let mut builder = Builder {
        store,
        folder,
        blobs_by_link: HashMap::new(),
        libraries: Vec::new(),
        library_index_by_digest: HashMap::new(),
        pending_siblings: Vec::new(),
    };

    let mut artifacts = Vec::new();
    for (index, artifact) in set.in_search_order().enumerate() {
        artifacts.push(builder.add_artifact(index, artifact)?);
    }
    builder.add_siblings();
    builder.link_aliases().map_err(layout_error)?;
    Ok((artifacts, builder.libraries))
}

struct Builder<'a> {
    store: &'a Store,
    folder: &'a mut LinkFolder,
    /// The links that have been made in the mirrors.
    blobs_by_link: HashMap<PathBuf, &'a Blob>,
    libraries: Vec<PlacedLibrary>,
    library_index_by_digest: HashMap<&'a str, usize>,
    pending_siblings: Vec<LibraryFile<'a>>,
}

/// A library that has a path in the layout, and may be added to the libraries to load.
struct LibraryFile<'a> {
    artifact_index: usize,
    path: PathBuf,
    digest: &'a str,
    /// Its name, as messages show it.
    name: String,
    link_info: &'a LinkInfo,
}

impl<'a> Builder<'a> {
    fn add_artifact(&mut self, artifact_index: usize, artifact: &'a Artifact) -> Result<PlacedArtifact> {
        let mut placed = PlacedArtifact { name: artifact.name(), folder: None, services: BTreeMap::new() };
        match &artifact.content {
            Content::Library { link_info, .. } => {
                let path = self.link_with_siblings(artifact_index, artifact).map_err(layout_error)?;
                let name = artifact.name();
                let file = LibraryFile { artifact_index, path, digest: artifact.sha256(), name, link_info };
                self.add_library(file).known_as.extend(artifact.known_as());
            }
            Content::Program { .. } => {
                self.link_with_siblings(artifact_index, artifact).map_err(layout_error)?;
            }
            Content::Archive(contents) => {
                let unpacked = self.store.unpack(&artifact.blob, &placed.name)?;
                self.add_archive(artifact_index, artifact, contents, &unpacked);
                placed.folder = Some(unpacked);
                placed.services = contents.services.clone();
            }
        }
        Ok(placed)
    }

    fn add_archive(
        &mut self,
        artifact_index: usize,
        archive: &Artifact,
        contents: &'a ArchiveContents,
        unpacked: &Path,
    ) {
        let file_of = |library: &'a ArchivedLibrary| LibraryFile {
            artifact_index,
            path: unpacked.join(&library.entry),
            digest: &library.sha256,
            name: format!("{}!/{}", archive.name(), library.entry),
            link_info: &library.link_info,
        };
        self.pending_siblings.extend(contents.siblings.iter().map(file_of));

        for library in &contents.libraries {
            let placed = self.add_library(file_of(library));
            placed.known_as.extend(archive.known_as());
            placed.known_as.extend(library.link_info.soname.clone());
            placed.known_as.push(file_name::from_path(&library.entry).to_owned());
            if contents.plugin.as_ref().is_some_and(|plugin| unpacked.join(plugin) != placed.path) {
                placed.may_be_plugin = false;
            }
        }
    }

    /// Links a library or a program and its siblings into one mirror, and returns its path there.
    fn link_with_siblings(&mut self, artifact_index: usize, artifact: &'a Artifact) -> io::Result<PathBuf> {
        let mut files = vec![(artifact.source.as_str(), &artifact.blob)];
        files.extend(artifact.siblings().iter().map(|sibling| (sibling.source.as_str(), &sibling.blob)));

        // Two artifacts that were imported at different times may have found different bytes at one path.
        let mut mirror = 0;
        while self.conflicts_with_mirror(&files, mirror) {
            mirror += 1;
        }

        for (source, blob) in files {
            let path = self.folder.path_in_mirror(mirror, source);
            let is_new = self.blobs_by_link.insert(path.clone(), blob).is_none();
            if is_new {
                self.folder.link_blob(self.store.path(blob), path)?;
            }
        }
        for sibling in artifact.siblings() {
            self.pending_siblings.push(LibraryFile {
                artifact_index,
                path: self.folder.path_in_mirror(mirror, &sibling.source),
                digest: sibling.blob.digest(),
                name: sibling.source.clone(),
                link_info: &sibling.link_info,
            });
        }
        Ok(self.folder.path_in_mirror(mirror, &artifact.source))
    }

    /// Whether a mirror has a link to other bytes at the path of one of these files, each given as source and blob.
    fn conflicts_with_mirror(&self, files: &[(&str, &Blob)], mirror: usize) -> bool {
        files.iter().any(|(source, blob)| {
            let linked = self.blobs_by_link.get(&self.folder.path_in_mirror(mirror, source));
            linked.is_some_and(|linked| linked != blob)
        })
    }

    /// Adds a library to those that are loaded. The same bytes under two names are loaded once, and get both names.
    fn add_library(&mut self, file: LibraryFile<'a>) -> &mut PlacedLibrary {
        let soname = file.link_info.soname.as_deref();
        let name_on_disk = file.path.to_str().map(file_name::from_path);
        let alias = name_on_disk.filter(|name| Some(*name) != soname).map(str::to_owned);

        let next_index = self.libraries.len();
        let index = *self.library_index_by_digest.entry(file.digest).or_insert(next_index);
        if index == next_index {
            self.libraries.push(PlacedLibrary {
                artifact: file.artifact_index,
                may_be_plugin: file.artifact_index == MODULE_INDEX,
                path: file.path,
                name: file.name,
                known_as: Vec::new(),
                aliases: Vec::new(),
                soname: file.link_info.soname.clone(),
                needs: file.link_info.needs.clone(),
            });
        }

        let library = &mut self.libraries[index];
        library.aliases.extend(alias);
        library
    }

    /// Adds each sibling to the libraries that are loaded, unless an artifact provides one of that name directly.
    ///
    /// If finding a sibling were left to the loader, it would use the system's copy whenever another library asked for
    /// that name first.
    fn add_siblings(&mut self) {
        let loader_name = |library: &PlacedLibrary| library.soname.as_ref().or(library.aliases.first()).cloned();
        let direct_names: HashSet<_> = self.libraries.iter().filter_map(loader_name).collect();

        for sibling in std::mem::take(&mut self.pending_siblings) {
            let is_overridden = direct_names.contains(sibling.link_info.loader_name(&sibling.name));
            let is_added = self.library_index_by_digest.contains_key(sibling.digest);
            if !is_overridden && !is_added {
                self.add_library(sibling).may_be_plugin = false;
            }
        }
    }

    /// Links the aliases that are needed, and drops the others.
    ///
    /// A library without a SONAME is always asked for by its file name. One with a SONAME keeps its file name as an
    /// alias only if another library needs it by that name, so that it hides no other library by accident.
    fn link_aliases(&mut self) -> io::Result<()> {
        let needed: HashSet<String> = self.libraries.iter().flat_map(|library| library.needs.clone()).collect();
        let mut taken: HashSet<String> = self.libraries.iter().filter_map(|library| library.soname.clone()).collect();

        for library in &mut self.libraries {
            for alias in std::mem::take(&mut library.aliases) {
                let is_needed = library.soname.is_none() || needed.contains(&alias);
                if is_needed && taken.insert(alias.clone()) {
                    self.folder.link_alias(&library.path, &alias)?;
                    library.aliases.push(alias);
                }
            }
        }
        Ok(())
    }
}
