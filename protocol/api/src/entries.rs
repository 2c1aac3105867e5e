//! Validates the names of entries in an archive. Not part of the public API.
//!
//! Such a name comes from the archive or from a caller and is later used as a path, so it must not be able to
//! point outside the archive.

use crate::{ErrorKind, Result, text};
use std::path::PathBuf;

/// Converts an entry's name to a relative path. Returns `None` if the name is absolute, begins with a drive
/// letter, or contains a `..` component or a NUL byte.
pub fn inner_path(name: &str) -> Option<PathBuf> {
    let has_drive = matches!(name.as_bytes(), [letter, b':', b'/', ..] if letter.is_ascii_alphabetic());
    if name.starts_with('/') || has_drive || name.contains('\0') {
        return None;
    }

    let components = name.split('/').filter(|component| !matches!(*component, "" | "."));
    if components.clone().any(|component| component == "..") {
        return None;
    }
    Some(components.collect())
}

/// Converts a resource's name to a relative path. The name may begin with a slash, as in Java.
pub fn resource_path(name: &str) -> Result<PathBuf> {
    inner_path(name.trim_start_matches('/')).ok_or_else(|| {
        let name = text::brief(name);
        let message = format!("{name:?} cannot name a resource: give a path inside an archive, with no `..`");
        ErrorKind::Invalid.error(message)
    })
}
