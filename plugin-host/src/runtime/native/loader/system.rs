//! Tracks which libraries came from the system, and enforces the setting `system_libraries`.
//!
//! A plugin can call `dlopen` at any time, and the host is not told. So the list of loaded files is
//! read again for each check, and classified again only when it has changed.

use super::stubs::link_time_paths;
use crate::paths;
use bulkhead_api::Names;
use bulkhead_protocol::keeper::Launch;
use parking_lot::{Mutex, MutexGuard};
use std::collections::{BTreeSet, HashSet};
use std::ffi::{CStr, OsStr, c_int, c_void};
use std::path::{Path, PathBuf};

/// All parts of the C library, and what else the host itself runs on.
const ALWAYS_ALLOWED: &str = "libc.so,libm.so,libgcc_s.so,ld-linux*,ld64.so,libpthread.so,libdl.so,librt.so,\
                              libutil.so,libresolv.so,libanl.so,libmvec.so,libnss_*";

pub struct SystemLibraries {
    /// A library outside this folder came from the system.
    store: PathBuf,
    /// `None` if every library is allowed.
    allowed: Option<Names>,
    snapshot: Mutex<Snapshot>,
}

#[derive(Default)]
struct Snapshot {
    loaded: Vec<PathBuf>,
    from_system: Vec<String>,
    is_reported: bool,
}

impl SystemLibraries {
    pub fn new(launch: &Launch) -> Self {
        let allowed = launch.system_libraries.as_ref().map(|names| Names::parse(&format!("{names},{ALWAYS_ALLOWED}")));
        Self { store: paths::from_bytes(&launch.store).to_owned(), allowed, snapshot: Mutex::default() }
    }

    /// Checks what the libraries declare that they need, before any of their code runs.
    pub fn check_needs(&self, launch: &Launch) -> Result<(), String> {
        let mut provided: HashSet<&String> = link_time_paths(launch).into_keys().collect();
        for library in &launch.libraries {
            provided.extend(&library.soname);
            provided.extend(&library.aliases);
        }
        let needs = launch.libraries.iter().flat_map(|library| &library.needs);
        let from_system = needs.filter(|need| !provided.contains(need) && !need.starts_with('$'));
        self.check_allowed(from_system)
    }

    /// Checks what is loaded now, which includes the needs of system libraries and anything from `dlopen`.
    pub fn check_loaded(&self) -> Result<(), String> {
        // This runs after every call, so it must cost nothing if the setting is not used.
        if self.allowed.is_none() {
            return Ok(());
        }
        let snapshot = self.refresh();
        self.check_allowed(snapshot.from_system.iter())
    }

    /// The paths of the libraries from the system, or none if nothing has changed since they were last returned.
    pub fn paths_if_changed(&self) -> Vec<String> {
        let mut snapshot = self.refresh();
        if snapshot.is_reported {
            return Vec::new();
        }
        snapshot.is_reported = true;
        snapshot.from_system.clone()
    }

    fn refresh(&self) -> MutexGuard<'_, Snapshot> {
        let loaded = loaded_files();
        let mut snapshot = self.snapshot.lock();
        if loaded != snapshot.loaded {
            let from_system = loaded.iter().filter(|path| self.is_from_system(path));
            let from_system = from_system.map(|path| path.display().to_string()).collect();
            *snapshot = Snapshot { loaded, from_system, is_reported: false };
        }
        snapshot
    }

    fn is_from_system(&self, path: &Path) -> bool {
        // Stubs, and libraries that were opened through a descriptor, have paths in `/proc`.
        if path.starts_with("/proc") {
            return false;
        }
        let is_in_store = path.canonicalize().is_ok_and(|real| real.starts_with(&self.store));
        !is_in_store
    }

    fn check_allowed<'a>(&self, libraries: impl Iterator<Item = &'a String>) -> Result<(), String> {
        let Some(allowed) = &self.allowed else { return Ok(()) };
        let mut forbidden = BTreeSet::new();
        for path in libraries {
            // The C library loads its character sets as libraries.
            if path.contains("/gconv/") {
                continue;
            }
            if let Some(name) = Path::new(path).file_name().and_then(OsStr::to_str)
                && !allowed.matches(name)
            {
                forbidden.insert(name);
            }
        }
        if forbidden.is_empty() {
            return Ok(());
        }
        let names = Vec::from_iter(forbidden).join(", ");
        Err(format!(
            "`system_libraries` does not allow {names} from the system; add each to that setting, or as a dependency"
        ))
    }
}

/// The paths of the shared libraries in this process, as the dynamic loader knows them.
pub fn loaded_files() -> Vec<PathBuf> {
    unsafe extern "C" fn push_file(info: *mut libc::dl_phdr_info, _: usize, files: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid entry, which has a name.
        let name = unsafe { CStr::from_ptr((*info).dlpi_name) }.to_bytes();
        // SAFETY: this is the vector that `loaded_files` passes.
        let files = unsafe { &mut *files.cast::<Vec<PathBuf>>() };
        // The program itself and the vDSO have no path here.
        if name.starts_with(b"/") {
            files.push(paths::from_bytes(name).to_owned());
        }
        0
    }
    let mut files: Vec<PathBuf> = Vec::new();
    // SAFETY: `push_file` is only called before this returns, while nothing else borrows `files`.
    unsafe { libc::dl_iterate_phdr(Some(push_file), (&raw mut files).cast()) };
    files
}
