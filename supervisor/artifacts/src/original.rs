//! The result of a search: where an artifact's file is before it is copied into the store.
//!
//! The path of a download, or of a file in an unpacked archive, means nothing to a user. So an original also carries
//! its origin, from which the name for messages is made.

use crate::coordinate::Coordinate;
use crate::paths;
use bulkhead_api::Result;
use std::path::{Path, PathBuf};

/// The file or folder that a reference stands for.
pub struct Original {
    /// The coordinate by which it was found, unless it was found by a path or a file name.
    pub coordinate: Option<Coordinate>,
    pub path: PathBuf,
    pub origin: Origin,
}

/// How an original came to be at its path.
pub enum Origin {
    /// It is a local file or folder that the user knows by this path.
    Local,
    /// It is inside an unpacked archive.
    Archive(UnpackedArchive),
    /// It is the download cache's copy of this URL.
    Download(String),
}

impl Origin {
    /// The name by which users know a file that has this origin and is at `path`.
    pub fn display_name(&self, path: &Path) -> Result<String> {
        match self {
            Self::Local => paths::to_utf8(path),
            Self::Archive(archive) => Ok(archive.display_path(&path.to_string_lossy())),
            Self::Download(url) => Ok(url.clone()),
        }
    }
}

/// A temporary folder that holds the files of an archive.
#[derive(Clone)]
pub struct UnpackedArchive {
    pub folder: PathBuf,
    /// What messages show in place of `folder`.
    pub display_name: String,
}

impl UnpackedArchive {
    /// Rewrites a path inside the folder so that it begins with the archive's name.
    pub fn display_path(&self, path: &str) -> String {
        path.replacen(&*self.folder.to_string_lossy(), &self.display_name, 1)
    }
}
