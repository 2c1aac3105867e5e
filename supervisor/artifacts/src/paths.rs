//! Ways to normalise a path, which differ in the symbolic links that they follow.

use bulkhead_api::{Error, ErrorKind, Result};
use std::path::{Component, Path, PathBuf};

/// Canonicalises a folder, or the folder that a file is in.
///
/// A link to a file keeps its name, since `libfoo.so.1` may say more than the name of its target.
pub fn canonicalize_folder(path: &Path) -> Result<PathBuf> {
    let canonical = match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if !path.is_dir() => folder.canonicalize().map(|folder| folder.join(name)),
        _ => path.canonicalize(),
    };
    canonical.map_err(|error| Error::io(format_args!("read {}", path.display()), &error))
}

/// Resolves each `..` without looking at the file system, and so without following links.
pub fn normalize_lexically(path: &Path) -> PathBuf {
    let mut normalized = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            normalized.pop();
        } else {
            normalized.push(component);
        }
    }
    normalized
}

/// Joins a relative path to the working folder, or returns it unchanged if that fails.
pub fn make_absolute(path: PathBuf) -> PathBuf {
    std::path::absolute(&path).unwrap_or(path)
}

/// Makes a path absolute, so that it still follows a link such as `current -> releases/2` when that is moved.
///
/// A `..` is removed only if the path still leads to the same file.
pub fn absolute_keeping_links(path: &Path) -> PathBuf {
    let absolute = make_absolute(path.to_owned());
    let normalized = normalize_lexically(&absolute);
    if normalized.canonicalize().ok() == absolute.canonicalize().ok() { normalized } else { absolute }
}

/// Converts a path to a string, and fails if it is not UTF-8.
pub fn to_utf8(path: &Path) -> Result<String> {
    match path.to_str() {
        Some(text) => Ok(text.to_owned()),
        None => Err(ErrorKind::Invalid.error(format!("the path {} is not UTF-8; rename it", path.display()))),
    }
}
