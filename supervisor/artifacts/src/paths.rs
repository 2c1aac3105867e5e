//! The paths of originals.

use bulkhead_api::{Error, ErrorKind, Result};
use std::path::{Component, Path, PathBuf};

/// Resolves the folder, but keeps the name of a link: `libfoo.so.1` says more than its target.
pub fn settle(path: &Path) -> Result<PathBuf> {
    let settled = match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if !path.is_dir() => folder.canonicalize().map(|folder| folder.join(name)),
        _ => path.canonicalize(),
    };
    settled.map_err(|error| Error::io(format_args!("read {}", path.display()), &error))
}

pub fn utf8(path: &Path) -> Result<String> {
    let invalid = || ErrorKind::Invalid.error(format!("the path {} is not UTF-8; rename it", path.display()));
    path.to_str().map(str::to_owned).ok_or_else(invalid)
}

pub fn without_dots(path: &Path) -> PathBuf {
    path.components().fold(PathBuf::new(), |mut plain, part| {
        match part {
            Component::ParentDir => _ = plain.pop(),
            part => plain.push(part),
        }
        plain
    })
}
