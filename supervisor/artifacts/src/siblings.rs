//! Finds a library's *siblings*: the libraries that it needs and locates through `$ORIGIN`, relative to its own folder.
//!
//! A copy in the store would not find them, so they are copied with it. The search imitates the dynamic loader's, but
//! considers only paths that begin with `$ORIGIN`. Other libraries come from a dependency or from the system.

use crate::elf::{self, ElfError, LinkInfo};
use crate::paths::normalize_lexically;
use bulkhead_api::limits::MAX_DEPENDENCIES;
use bulkhead_api::{ErrorKind, Result};
use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};

/// Prefixes of the libraries that every process has loaded already, so that the loader never searches for them.
const ALWAYS_LOADED: [&str; 4] = ["libc.so.", "libm.so.", "libgcc_s.so.", "ld-linux"];

/// A library whose needs are yet to be searched for.
struct PendingLibrary {
    path: PathBuf,
    link_info: LinkInfo,
    /// The search folders of the libraries that led to this one, since an RPATH also applies to indirect needs.
    inherited_folders: Vec<PathBuf>,
}

/// Checks a possible sibling. Returns `None` for a library of another CPU, which the loader would skip too.
pub fn inspect(file: File, name: &str) -> Result<Option<LinkInfo>> {
    match elf::read_library(file) {
        Ok(link_info) => Ok(Some(link_info)),
        Err(ElfError::OtherCpu(_)) => Ok(None),
        Err(error) => Err(error.into_load_error(name)),
    }
}

/// Visits the direct and indirect siblings of the library or program at `path`, ignoring files outside `boundary`.
///
/// `visit` returns a file's link information to accept it, or `None` to continue the search in the next folder.
pub fn walk(
    path: &Path,
    link_info: &LinkInfo,
    boundary: &Path,
    mut visit: impl FnMut(&Path) -> Result<Option<LinkInfo>>,
) -> Result<()> {
    let mut accepted = HashSet::from([path.to_owned()]);
    let mut pending =
        vec![PendingLibrary { path: path.to_owned(), link_info: link_info.clone(), inherited_folders: Vec::new() }];

    while let Some(library) = pending.pop() {
        let origin = library.path.parent().unwrap_or(Path::new("/"));
        let direct_folders = library.link_info.search_path.iter().filter_map(|entry| expand_origin(entry, origin));
        let folders: Vec<PathBuf> = direct_folders.chain(library.inherited_folders).collect();

        for needed in library.link_info.needs.iter().filter(|needed| !is_always_loaded(needed)) {
            for candidate in candidate_paths(needed, origin, &folders) {
                let normalized = normalize_lexically(&candidate);
                if !candidate.is_file() || !normalized.starts_with(boundary) {
                    continue;
                }
                if accepted.contains(&normalized) {
                    break;
                }
                if let Some(link_info) = visit(&candidate)? {
                    accepted.insert(normalized.clone());
                    pending.push(PendingLibrary { path: normalized, link_info, inherited_folders: folders.clone() });
                    break;
                }
            }

            if accepted.len() > MAX_DEPENDENCIES {
                let message = format!("{} needs more than {MAX_DEPENDENCIES} libraries beside it", path.display());
                return Err(ErrorKind::TooLarge.error(message));
            }
        }
    }
    Ok(())
}

fn is_always_loaded(name: &str) -> bool {
    ALWAYS_LOADED.iter().any(|prefix| name.starts_with(prefix))
}

/// Where a needed library may be, in the order of search. A name with a slash is a path, and is not searched for.
fn candidate_paths(needed: &str, origin: &Path, folders: &[PathBuf]) -> Vec<PathBuf> {
    if needed.contains('/') {
        expand_origin(needed, origin).into_iter().collect()
    } else {
        folders.iter().map(|folder| folder.join(needed)).collect()
    }
}

/// Replaces a path's first component, `$ORIGIN`, with `origin`. Returns `None` for any other path.
fn expand_origin(path: &str, origin: &Path) -> Option<PathBuf> {
    let suffix = path.strip_prefix("$ORIGIN").or_else(|| path.strip_prefix("${ORIGIN}"))?;
    if !suffix.is_empty() && !suffix.starts_with('/') {
        return None;
    }
    Some(origin.join(suffix.trim_start_matches('/')))
}
