//! The library and the function to blame for a native fault.

use bulkhead_api::text;
use bulkhead_artifacts::{Layout, functions_at};
use bulkhead_protocol::keeper::Frame;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// A fault in one of these is its caller's: a bad pointer given to `strlen`, or a call of `abort`.
const RUNTIMES: [&str; 6] = ["libc.so", "libc-", "libgcc_s.so", "libpthread", "libstdc++.so", "ld-"];
const RUNTIME_FUNCTIONS: [&str; 6] = ["std::", "core::", "alloc::", "<std::", "<core::", "__rust"];

pub struct Site {
    /// The name of the library's file.
    pub library: String,
    /// Its SONAME, if that is another name.
    pub soname: Option<String>,
    pub function: Option<String>,
}

/// `frames` begins with the innermost. Blocks.
pub fn locate(frames: &[Frame], layout: &Layout) -> Option<Site> {
    let path_of = |frame: &Frame| Path::new(OsStr::from_bytes(&frame.file)).to_owned();
    let name_of = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let is_runtime = |frame: &&Frame| RUNTIMES.iter().any(|runtime| name_of(&path_of(frame)).starts_with(runtime));
    let culprit = frames.iter().find(|frame| !is_runtime(frame)).or(frames.first())?;
    let path = path_of(culprit);

    let offsets: Vec<_> = frames.iter().filter(|frame| frame.file == culprit.file).map(|frame| frame.offset).collect();
    let functions = functions_at(&path, &offsets).unwrap_or_default();
    let is_runtime = |function: &&Option<String>| {
        function.as_ref().is_some_and(|name| RUNTIME_FUNCTIONS.iter().any(|runtime| name.starts_with(runtime)))
    };
    let function = functions.iter().find(|function| !is_runtime(function)).or(functions.first()).cloned().flatten();

    let library = name_of(layout.link_to(&path).unwrap_or(&path));
    let own = layout.libraries.iter().find(|own| own.path.canonicalize().is_ok_and(|real| real == path));
    let soname = own.and_then(|own| own.soname.clone()).filter(|soname| *soname != library);
    Some(Site { library, soname, function: function.map(|name| text::brief(&name)) })
}

impl std::fmt::Display for Site {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, " in {}", self.library)?;
        self.soname.iter().try_for_each(|soname| write!(f, " ({soname})"))?;
        self.function.iter().try_for_each(|function| write!(f, ", at `{function}`"))
    }
}
