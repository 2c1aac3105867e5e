//! The environment variables that a plugin gets.
//!
//! The supervisor's own environment may hold secrets, so a plugin gets only a short list of its
//! variables, and those that its container sets.

use bulkhead_api::{ErrorKind, Result, text};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

/// Passed on from the supervisor's own environment.
const INHERITED: [&str; 6] = ["PATH", "HOME", "LANG", "LC_ALL", "TZ", "TMPDIR"];

/// These would load code into the keeper, and bypass the checks on the container's libraries.
const FORBIDDEN: [&str; 2] = ["LD_PRELOAD", "LD_AUDIT"];

/// The kernel's limit on one variable.
const MAX_VARIABLE: usize = (128 << 10) - 2;
/// The limit on all of a container's variables together.
const MAX_TOTAL: usize = 1 << 20;

/// Of two variables with one name, the later counts.
pub fn variables(
    container: &str,
    temporary_folder: Option<&Path>,
    own: &BTreeMap<String, String>,
) -> impl Iterator<Item = (OsString, OsString)> {
    let inherited = INHERITED.into_iter().filter_map(|name| Some((name.into(), std::env::var_os(name)?)));
    let temporary_folder = temporary_folder.map(|folder| ("TMPDIR".into(), folder.into()));
    let own = own.iter().map(|(name, value)| (name.into(), value.into()));
    inherited.chain([("BULKHEAD_CONTAINER".into(), container.into())]).chain(temporary_folder).chain(own)
}

/// Checks the variables that a container sets. No error shows a value, because it may be a secret.
pub fn check_env(env: &BTreeMap<String, String>) -> Result<()> {
    let mut total = 0;
    for (name, value) in env {
        total += name.len() + value.len();
        let (kind, problem) = if name.is_empty() || name.contains(['=', '\0']) {
            (ErrorKind::Invalid, "has a name that is empty, or holds `=` or a NUL")
        } else if value.contains('\0') {
            (ErrorKind::Invalid, "has a NUL in its value")
        } else if FORBIDDEN.contains(&name.as_str()) {
            (ErrorKind::Invalid, "is not allowed; give the library as a dependency")
        } else if name.len() + value.len() > MAX_VARIABLE || total > MAX_TOTAL {
            (ErrorKind::TooLarge, "is over the limit of 128KiB for one, or 1MiB for all; pass a file's path instead")
        } else {
            continue;
        };
        let name = text::brief(name.split('=').next().unwrap_or_default());
        return Err(kind.error(format!("the environment variable {name:?} {problem}")));
    }
    Ok(())
}
