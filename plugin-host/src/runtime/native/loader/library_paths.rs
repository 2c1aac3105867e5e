//! Chooses the path by which each library is opened.
//!
//! The declared path does not always work: the dynamic loader expands `$` in it, loads a file only
//! once, and cannot load a second copy of a library that the host itself runs on.

use super::system::loaded_files;
use crate::paths;
use bulkhead_protocol::keeper::{Launch, Library};
use nix::fcntl::FdFlag;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

/// Returns one path for each library of the launch, in the same order.
pub fn choose(launch: &Launch) -> Result<Vec<PathBuf>, String> {
    let host_libraries = loaded_files();
    let mut chosen = Vec::new();
    for library in &launch.libraries {
        let declared = paths::from_bytes(&library.path);
        let has_same_name = |loaded: &&PathBuf| loaded.file_name().and_then(OsStr::to_str) == library.soname.as_deref();
        let path = match host_libraries.iter().find(has_same_name) {
            Some(host_library) => reuse_host_library(library, declared, host_library)?,
            None => literal_file(declared).map_err(|error| format!("cannot open {}: {error}", library.name))?,
        };
        chosen.push(path);
    }
    Ok(chosen)
}

/// A process cannot have two C libraries. The host's own is used if it has the same bytes as the
/// declared one. Any other would silently not be the library that was declared.
fn reuse_host_library(library: &Library, declared: &Path, host_library: &Path) -> Result<PathBuf, String> {
    match (std::fs::read(declared), std::fs::read(host_library)) {
        (Ok(declared_bytes), Ok(host_bytes)) if declared_bytes == host_bytes => Ok(host_library.to_owned()),
        _ => Err(format!(
            "{} cannot take the place of {}, on which the process itself runs; leave it out of the dependencies",
            library.name,
            host_library.display()
        )),
    }
}

fn literal_file(path: &Path) -> io::Result<PathBuf> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => Ok(paths::literal_folder(folder, FdFlag::FD_CLOEXEC)?.join(name)),
        _ => Ok(path.to_owned()),
    }
}

/// Points the launch at fresh copies of its libraries, for a worker that shares its process.
///
/// The dynamic loader loads a file only once, and each start must have static variables of its own.
pub fn copy_libraries(launch: &mut Launch) -> io::Result<()> {
    static NEXT_COPY: AtomicU64 = AtomicU64::new(0);
    let copy_number = NEXT_COPY.fetch_add(1, Ordering::Relaxed);
    let suffix = format!(".copy-{copy_number}");
    let needed: HashSet<_> = launch.libraries.iter().flat_map(|library| library.needs.clone()).collect();
    for library in &mut launch.libraries {
        let copy = [&library.path[..], suffix.as_bytes()].concat();
        std::fs::copy(paths::from_bytes(&library.path), paths::from_bytes(&copy))?;
        library.path = copy.into();
        // An alias is a link to the original, so keep only those that some library needs.
        library.aliases.retain(|alias| needed.contains(alias));
    }
    Ok(())
}
