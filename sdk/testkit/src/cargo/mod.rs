//! Builds the files that a test needs and `cargo test` does not build: a `cdylib`, and the binary of a dependency.
//!
//! Results are cached for the whole test process. The cache stays locked during a build, so tests that run in
//! parallel wait for one run of cargo and do not each start their own.

mod command;
mod invocation;
mod messages;

pub use command::outside_cargo;

use bulkhead_api::{ErrorKind, Result};
use invocation::Invocation;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;

const HOST: &str = "bulkhead-host";

/// The path of each package's `cdylib` or else of its binary, by package name. It is `None` until the packages under
/// test have been built.
static CACHE: Mutex<Option<HashMap<String, Result<String>>>> = Mutex::new(None);

/// Builds another package, and returns the path of its `cdylib` or else of its binary. It must be a
/// member of the workspace.
///
/// # Panics
///
/// If it does not build.
#[track_caller]
pub fn built(package: &str) -> String {
    build(package, &current_package_folder()).unwrap_or_else(|error| panic!("{error}"))
}

/// The folder of the package whose tests are running.
pub fn current_package_folder() -> PathBuf {
    std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_else(|| ".".into()).into()
}

/// Returns the path of a package's `cdylib` or binary. `folder` is that of the package whose tests are running.
pub fn build(package: &str, folder: &Path) -> Result<String> {
    if let Some(path) = build_with_tested_packages(package, folder)? {
        return Ok(path);
    }
    let mut cache = CACHE.lock();
    let entry = cache.get_or_insert_default().entry(package.to_owned());
    entry.or_insert_with(|| build_separately(package, folder)).clone()
}

/// Builds the packages under test, unless that has been done, and looks `package` up in the cache.
///
/// The build repeats the options that the tests were built with, so the plugin has the features that they expect. It
/// lacks the features that only dev-dependencies turn on, which makes it the plugin that would be shipped.
fn build_with_tested_packages(package: &str, folder: &Path) -> Result<Option<String>> {
    let mut cache = CACHE.lock();
    if cache.is_none() {
        let invocation = Invocation::of_current_tests(folder);
        let paths = invocation.build_tested_packages()?;
        *cache = Some(paths.into_iter().map(|(package, path)| (package, Ok(path))).collect());
    }
    let cached = cache.as_ref().and_then(|cache| cache.get(package));
    cached.cloned().transpose()
}

/// Builds a package that is not one of those under test.
fn build_separately(package: &str, folder: &Path) -> Result<String> {
    let invocation = Invocation::of_current_tests(folder);
    let mut paths = if package == HOST {
        // The host is a dependency of a dev-dependency, the test kit. Cargo lets such a package be selected only
        // together with the package that has the dev-dependency, and only while a target such as an example needs
        // it. Everything but the host's binary has then been built already.
        let tested_package = command::run(folder, &["pkgid", "--offline"])?;
        invocation.build(&["--package", tested_package.trim(), "--package", HOST, "--bin", HOST, "--examples"])?
    } else {
        invocation.build(&["--package", package])?
    };
    paths.remove(package).ok_or_else(|| {
        let remedy = r#"give it `crate-type = ["cdylib"]` under `[lib]` in its Cargo.toml"#;
        ErrorKind::Invalid.error(format!("the package `{package}` builds no plugin; {remedy}"))
    })
}

/// Finds `bulkhead-host`. In order of preference: the one that `BULKHEAD_HOST` names, the workspace's own, one of this
/// release on `PATH`, or a new build.
pub fn host(folder: &Path) -> Result<PathBuf> {
    if let Some(path) = std::env::var_os("BULKHEAD_HOST").filter(|path| !path.is_empty()) {
        return Ok(path.into());
    }
    if let Some(path) = build_with_tested_packages(HOST, folder)? {
        return Ok(path.into());
    }
    if let Some(path) = installed_host() {
        return Ok(path);
    }
    build(HOST, folder).map(PathBuf::from)
}

fn installed_host() -> Option<PathBuf> {
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&search_path).map(|folder| folder.join(HOST)).find(|path| is_this_release(path))
}

fn is_this_release(host: &Path) -> bool {
    let expected = format!("{HOST} {}\n", env!("CARGO_PKG_VERSION"));
    let output = Command::new(host).arg("--version").output();
    output.is_ok_and(|output| output.stdout == expected.as_bytes())
}
