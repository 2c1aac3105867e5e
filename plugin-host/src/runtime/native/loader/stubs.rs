//! Writes the *stub*: a shared library with no code, which needs all of a container's libraries.
//!
//! The dynamic loader maps everything that a library needs before it looks for what those need in
//! turn, and it matches a need against the SONAMEs already mapped before it searches any folder. So
//! opening the stub makes the container's libraries win over the system's, whatever their order and
//! RPATH, and lets them need each other in a cycle. Opening them one by one does neither.

use super::stub_elf::{self, ElfHeader};
use crate::paths;
use bulkhead_protocol::keeper::Launch;
use nix::fcntl::FdFlag;
use nix::sys::memfd::{MFdFlags, memfd_create};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::IntoRawFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// Returns the path of the stub. `library_paths` has one path for each library of the launch.
pub fn write(launch: &Launch, library_paths: &[PathBuf]) -> io::Result<PathBuf> {
    let mut needed: Vec<_> = library_paths.iter().map(|path| path.as_os_str().as_bytes().to_vec()).collect();
    // When the loader reaches a loaded file under a second name, it remembers that name too.
    let aliases = launch.libraries.iter().flat_map(|library| &library.aliases);
    needed.extend(aliases.map(|alias| alias.clone().into_bytes()));
    let has_aliases = needed.len() > library_paths.len();
    let mut rpath = None;
    if has_aliases {
        let alias_folder = paths::literal_folder(paths::from_bytes(&launch.alias_folder), FdFlag::FD_CLOEXEC)?;
        rpath = Some(alias_folder.into_os_string().into_vec());
    }

    let host_header = read_host_header()?;
    // Not `/proc/self`, by which a debugger would look for the stub among its own descriptors.
    let proc_folder = paths::own_proc_folder()?;
    // A further stub, whose SONAME is the link-time path, satisfies that need and itself needs the declared library.
    for (link_time_path, index) in link_time_paths(launch) {
        let redirect = stub_elf::build(&host_header, &needed[index..=index], None, Some(link_time_path.as_bytes()));
        let redirect_path = write_memory_file(&redirect, &proc_folder)?;
        needed.push(redirect_path.into_os_string().into_vec());
    }
    let stub = stub_elf::build(&host_header, &needed, rpath.as_deref(), None);
    write_memory_file(&stub, &proc_folder)
}

/// A library that was linked against a file with no SONAME needs that file by the path that it had
/// at link time. Maps each such path to the index of the declared library with the same file name.
pub fn link_time_paths(launch: &Launch) -> BTreeMap<&String, usize> {
    let mut indexes = BTreeMap::new();
    for need in launch.libraries.iter().flat_map(|library| &library.needs) {
        // The loader resolves a path such as `$ORIGIN/libx.so` by itself.
        if need.starts_with('$') {
            continue;
        }
        let Some((_, file_name)) = need.rsplit_once('/') else { continue };
        let index = launch.libraries.iter().position(|library| library.known_as.iter().any(|name| name == file_name));
        if let Some(index) = index {
            indexes.insert(need, index);
        }
    }
    indexes
}

fn read_host_header() -> io::Result<ElfHeader> {
    let mut header: ElfHeader = [0; _];
    File::open("/proc/self/exe")?.read_exact(&mut header)?;
    Ok(header)
}

fn write_memory_file(content: &[u8], proc_folder: &Path) -> io::Result<PathBuf> {
    let mut file = File::from(memfd_create(c"bulkhead-libraries", MFdFlags::MFD_CLOEXEC)?);
    file.write_all(content)?;
    // Never closed: the loader would mistake a later file with the same descriptor for this one.
    let descriptor = file.into_raw_fd();
    Ok(proc_folder.join(format!("fd/{descriptor}")))
}
