//! Spellings of paths that other code cannot misread.
//!
//! The dynamic loader and variables such as `LD_LIBRARY_PATH` give some characters a meaning and
//! have no way to escape them, and the supervisor's home may have any name.

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::statvfs::{FsFlags, statvfs};
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::IntoRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// The launch protocol carries paths as bytes, because they need not be UTF-8.
pub fn from_bytes(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// If no code can be run from this file because of how its folder is mounted, says so with the remedy.
pub fn noexec_advice(file: &Path) -> Option<String> {
    let file = file.canonicalize().ok()?;
    let is_noexec = statvfs(&file).ok()?.flags().contains(FsFlags::ST_NOEXEC);
    let folder = file.parent().filter(|_| is_noexec)?.display();
    Some(format!(
        "{folder} is on a file system that is mounted `noexec`; choose another with `--home`, or with TMPDIR if there is no home"
    ))
}

/// `/proc/PID` of this process. Unlike `/proc/self`, it means the same folder to another process.
pub fn own_proc_folder() -> io::Result<PathBuf> {
    let pid = std::fs::read_link("/proc/self")?;
    Ok(Path::new("/proc").join(pid))
}

/// A path of the folder that has no `$VARIABLE` to expand and no separator of a search path.
///
/// If the folder's own path has one, the result leads through a descriptor, which gets `flags` and
/// is never closed.
pub fn literal_folder(folder: &Path, flags: FdFlag) -> io::Result<PathBuf> {
    let has_special_character = folder.as_os_str().as_bytes().iter().any(|byte| b"$:;".contains(byte));
    if !has_special_character {
        return Ok(folder.to_owned());
    }
    let folder = File::open(folder)?;
    fcntl(&folder, FcntlArg::F_SETFD(flags))?;
    Ok(format!("/proc/self/fd/{}", folder.into_raw_fd()).into())
}
