//! Runs cargo from inside a test.
//!
//! Cargo gives a test variables that describe its package. They are removed here, because a nested cargo that
//! inherited them would run build scripts again.

use bulkhead_api::{Error, ErrorKind, Result};
use std::ffi::OsStr;
use std::path::Path;
use std::process::{Command, Stdio};

const PACKAGE_VARIABLE_PREFIXES: [&str; 3] = ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"];

/// A command that does not inherit the variables that cargo set for the package under test.
pub fn outside_cargo(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        let text = name.to_string_lossy();
        if PACKAGE_VARIABLE_PREFIXES.iter().any(|prefix| text.starts_with(prefix)) {
            command.env_remove(&name);
        }
    }
    command
}

/// Runs cargo in `folder`, and returns its standard output.
pub fn run(folder: &Path, arguments: &[&str]) -> Result<String> {
    let cargo = std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into());
    let output = outside_cargo(cargo)
        .args(arguments)
        .current_dir(folder)
        .stdin(Stdio::null())
        .output()
        .map_err(|error| Error::io("run cargo", &error))?;
    if !output.status.success() {
        let stderr = String::from_utf8_lossy(&output.stderr);
        return Err(ErrorKind::LoadFailed.error(format!("`cargo {}` failed:\n{stderr}", arguments.join(" "))));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
