//! Finds the library and the function to blame for a native crash.
//!
//! The dying worker records only addresses, because little else is safe in a signal handler. They
//! are looked up here, in the files of the store.

use bulkhead_api::text;
use bulkhead_artifacts::{Layout, functions_at};
use bulkhead_protocol::keeper::StackFrame;
use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// A crash inside one of these is blamed on its caller, which gave a bad pointer to `strlen` or
/// called `abort`, for example.
const SYSTEM_LIBRARIES: [&str; 6] = ["libc.so", "libc-", "libgcc_s.so", "libpthread", "libstdc++.so", "ld-"];

/// The same for Rust's standard library, which is linked into the plugin.
const STANDARD_FUNCTIONS: [&str; 6] = ["std::", "core::", "alloc::", "<std::", "<core::", "__rust"];

pub struct CrashSite {
    /// The name of the library's file.
    pub library: String,
    /// Its SONAME, if that differs.
    pub soname: Option<String>,
    pub function: Option<String>,
}

/// `frames` begins with the innermost. Blocks.
pub fn locate(frames: &[StackFrame], layout: &Layout) -> Option<CrashSite> {
    let is_system = |frame: &StackFrame| starts_with_any(&file_name(path_of(frame)), &SYSTEM_LIBRARIES);
    let blamed = frames.iter().find(|frame| !is_system(frame)).or(frames.first())?;
    let path = path_of(blamed);

    let offsets: Vec<_> = frames.iter().filter(|frame| frame.file == blamed.file).map(|frame| frame.offset).collect();
    let functions = functions_at(path, &offsets).unwrap_or_default();
    let is_standard =
        |name: &Option<String>| name.as_ref().is_some_and(|name| starts_with_any(name, &STANDARD_FUNCTIONS));
    let function = functions.iter().find(|name| !is_standard(name)).or(functions.first());
    let function = function.and_then(Option::as_deref).map(text::brief);

    // The store names a file by its checksum. The link to it has the name that the user knows.
    let library = file_name(layout.link_to(path).unwrap_or(path));
    let declared = layout.libraries.iter().find(|declared| declared.path.canonicalize().is_ok_and(|real| real == path));
    let soname = declared.and_then(|declared| declared.soname.clone()).filter(|soname| *soname != library);
    Some(CrashSite { library, soname, function })
}

fn path_of(frame: &StackFrame) -> &Path {
    Path::new(OsStr::from_bytes(&frame.file))
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn starts_with_any(name: &str, prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| name.starts_with(prefix))
}

/// The end of a sentence about the crash, with its leading space.
impl fmt::Display for CrashSite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, " in {}", self.library)?;
        if let Some(soname) = &self.soname {
            write!(f, " ({soname})")?;
        }
        if let Some(function) = &self.function {
            write!(f, ", at `{function}`")?;
        }
        Ok(())
    }
}
