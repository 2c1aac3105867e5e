//! The temporary folder that holds a layout's symbolic links.
//!
//! | Path | Contents |
//! |---|---|
//! | `0/PATH`, `1/PATH`, … | *Mirrors* of the file system, with a link to a blob at the path of each original. |
//! | `names/NAME` | The alias folder: links to libraries, under further names by which the loader may look for them. |
//! | `files/INDEX/NAME` | For an executable, a link to each artifact's blob under the artifact's file name. |
//! | `dependencies.json` | For an executable, the list of its dependencies. |

use crate::disk::{Stamp, create_parent_folders};
use crate::paths;
use crate::scratch::ScratchFolder;
use crate::store::Store;
use bulkhead_api::Error;
use std::io;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

/// The folder is removed when this is dropped.
pub struct LinkFolder {
    root: ScratchFolder,
    blob_links: Vec<BlobLink>,
    /// The links and files that the layout has made or changed.
    made: Vec<(PathBuf, Stamp)>,
}

/// A link to a file in the store.
pub struct BlobLink {
    pub path: PathBuf,
    pub target: PathBuf,
}

impl LinkFolder {
    pub fn new(store: &Store) -> io::Result<Self> {
        Ok(Self { root: store.new_scratch_folder()?, blob_links: Vec::new(), made: Vec::new() })
    }

    pub fn path(&self) -> &Path {
        self.root.path()
    }

    pub fn blob_links(&self) -> &[BlobLink] {
        &self.blob_links
    }

    pub fn alias_folder(&self) -> PathBuf {
        self.path().join("names")
    }

    /// The path that corresponds to an original's in the mirror with this number.
    pub fn path_in_mirror(&self, mirror: usize, source: &str) -> PathBuf {
        // The loader would expand a variable such as `$LIB` in a path.
        let escaped = source.replace('$', "%24");
        let normalized = paths::normalize_lexically(Path::new(&escaped));
        let relative = normalized.strip_prefix("/").unwrap_or(&normalized);
        self.path().join(mirror.to_string()).join(relative)
    }

    /// Creates a link at `path` to the store's file `target`, and remembers it.
    pub fn link_blob(&mut self, target: PathBuf, path: PathBuf) -> io::Result<()> {
        self.create_link(&target, path.clone())?;
        self.blob_links.push(BlobLink { path, target });
        Ok(())
    }

    /// Creates a link to a library in the alias folder.
    pub fn link_alias(&mut self, library: &Path, alias: &str) -> io::Result<()> {
        self.create_link(library, self.alias_folder().join(alias))
    }

    /// Has [`is_intact`](Self::is_intact) check that a file stays as it is now.
    pub fn watch(&mut self, path: PathBuf) -> io::Result<()> {
        let stamp = Stamp::of(&path)?;
        self.made.push((path, stamp));
        Ok(())
    }

    pub fn is_intact(&self) -> bool {
        self.path().is_dir() && self.made.iter().all(|(path, stamp)| stamp.matches(path))
    }

    fn create_link(&mut self, target: &Path, path: PathBuf) -> io::Result<()> {
        create_parent_folders(&path)?;
        symlink(target, &path)?;
        self.watch(path)
    }
}

/// The error for a failure to create the folder or something in it.
pub fn layout_error(error: io::Error) -> Error {
    Error::io("lay out the libraries for loading", &error)
}
