//! Lays out a dependency set as files that the dynamic loader can use.
//!
//! The store names files only by digest, but a library expects to have its own name, and to find its siblings where
//! `$ORIGIN` says. So a layout is a temporary folder of links to the store's files, arranged like their originals.
//! An archive needs no such links, since its libraries are loaded from the folder in which it is unpacked.

mod builder;
mod executable;
mod link_folder;
mod placed;

pub use executable::Executable;
pub use placed::{PlacedArtifact, PlacedLibrary};

use crate::dependency_set::DependencySet;
use crate::store::Store;
use bulkhead_api::Result;
use link_folder::{LinkFolder, layout_error};
use std::iter::once;
use std::path::{Path, PathBuf};

/// The files through which a dependency set is loaded. They are removed when this is dropped.
pub struct Layout {
    /// The module, then the dependencies in the order of search.
    pub artifacts: Vec<PlacedArtifact>,
    /// The artifacts' libraries in that order, and then their siblings.
    pub libraries: Vec<PlacedLibrary>,
    /// How to start the plugin, if it is a program rather than a library.
    pub executable: Option<Executable>,
    folder: LinkFolder,
}

impl Layout {
    /// Lays out a set whose files are in `store`.
    pub fn new(set: &DependencySet, store: &Store) -> Result<Self> {
        let mut folder = LinkFolder::new(store).map_err(layout_error)?;
        let (artifacts, libraries) = builder::place_set(set, store, &mut folder)?;
        let executable = if set.module().is_executable() {
            Some(Executable::prepare(set, store, &artifacts, &libraries, &mut folder).map_err(layout_error)?)
        } else {
            None
        };
        Ok(Self { artifacts, libraries, executable, folder })
    }

    /// Unpacks again what is missing from the archives of its set. Returns whether it can still be used then.
    pub fn mend(&self, set: &DependencySet, store: &Store) -> Result<bool> {
        for archive in set.in_search_order().filter(|artifact| artifact.archive_contents().is_some()) {
            store.unpack(&archive.blob, &archive.name())?;
        }
        Ok(self.folder.is_intact())
    }

    /// The link that gives this file of the store its original name.
    pub fn link_to(&self, file: &Path) -> Option<&Path> {
        let link = self.folder.blob_links().iter().find(|link| link.target == file)?;
        Some(&link.path)
    }

    /// The files and folders in the store that loading this set reads. Those of other sets are not included.
    pub fn own_files(&self) -> impl Iterator<Item = PathBuf> {
        let blobs = self.folder.blob_links().iter().map(|link| link.target.clone());
        let unpacked_archives = self.artifacts.iter().filter_map(|artifact| artifact.folder.clone());
        blobs.chain(unpacked_archives).chain(once(self.folder.path().to_owned()))
    }

    /// The folder in which libraries are linked under their aliases.
    pub fn alias_folder(&self) -> PathBuf {
        self.folder.alias_folder()
    }
}
