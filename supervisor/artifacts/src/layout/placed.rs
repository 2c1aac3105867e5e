//! What a layout tells the supervisor about each artifact and library.
//!
//! These are plain paths and names, since the supervisor passes them on to a host that knows nothing of the store.

use std::collections::BTreeMap;
use std::path::PathBuf;

/// The index of the module in a layout's artifacts.
pub const MODULE_INDEX: usize = 0;

/// One artifact of a [`Layout`](crate::Layout).
#[derive(Clone, Debug)]
pub struct PlacedArtifact {
    /// Its name, as messages show it.
    pub name: String,
    /// Where it is unpacked, if it is an archive.
    pub folder: Option<PathBuf>,
    /// The provider names that it lists, by interface.
    pub services: BTreeMap<String, Vec<String>>,
}

/// One library of a [`Layout`](crate::Layout).
#[derive(Clone, Debug)]
pub struct PlacedLibrary {
    /// The index of its artifact in [`Layout::artifacts`](crate::Layout::artifacts).
    pub artifact: usize,
    /// Whether the plugin may be in this library: it is the module's, and the manifest does not name another.
    pub may_be_plugin: bool,
    /// The path to load it from.
    pub path: PathBuf,
    /// Its name, as messages show it.
    pub name: String,
    /// The names by which a plugin may ask for it.
    pub known_as: Vec<String>,
    /// The names other than its SONAME that it has in [`Layout::alias_folder`](crate::Layout::alias_folder).
    pub aliases: Vec<String>,
    /// Its SONAME, if it has one.
    pub soname: Option<String>,
    /// The names of the libraries that it needs.
    pub needs: Vec<String>,
}
