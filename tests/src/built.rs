//! The workspace's binaries and plugins, which `cargo test` does not build by itself.
//!
//! Each is built once, when a test first asks for it, so no test is skipped for lack of a fixture.

use crate::run::Run;
use bulkhead_testkit::outside_cargo;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{LazyLock, Once};

/// The root of the repository.
pub fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The folder of the profile that the tests were built with, such as `target/debug`. Its first use builds the
/// workspace.
static BUILD_FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    // `OUT_DIR` is `PROFILE/build/PACKAGE/out`.
    let folder = Path::new(env!("OUT_DIR")).ancestors().nth(3).unwrap().to_owned();

    let mut cargo = outside_cargo(env!("CARGO"));
    cargo.args(["build", "--quiet", "--workspace"]).current_dir(checkout());
    if folder.ends_with("release") {
        cargo.arg("--release");
    }
    assert!(cargo.status().unwrap().success(), "the workspace does not build");
    folder
});

/// A file in the build folder.
pub fn built(name: &str) -> String {
    BUILD_FOLDER.join(name).into_os_string().into_string().unwrap()
}

/// The library of one of the workspace's plugins.
pub fn plugin(name: &str) -> String {
    built(&format!("lib{name}.so"))
}

/// The library of a real SQLite release.
pub fn sqlite(version: &str) -> String {
    static BUILT: Once = Once::new();
    BUILT.call_once(|| run_script("sqlite"));
    format!("{}/target/sqlite/{version}/libsqlite3.so.0", checkout().display())
}

/// The folder of a copy of the Node example, with its packages installed. It is a copy because installing
/// in the checkout would change files that `scripts/dist` may be packing.
pub fn node_example() -> String {
    static INSTALLED: Once = Once::new();
    const EXAMPLE: &str = "sdk/examples/node";
    let root = built("node");
    let example_copy = format!("{root}/{EXAMPLE}");

    INSTALLED.call_once(|| {
        let _ = std::fs::remove_dir_all(&root);
        std::fs::create_dir(&root).unwrap();
        let copy = ["--recursive", "--parents", EXAMPLE, "protocol/grpc/proto", &root];
        Command::new("cp").args(copy).current_dir(checkout()).text();

        let install = ["ci", "--omit=dev", "--no-audit", "--prefer-offline"];
        Command::new("npm").args(install).current_dir(&example_copy).text();
    });
    example_copy
}

/// The `bulkhead` executable that `scripts/dist` builds.
pub fn release_binary() -> PathBuf {
    static BUILT: Once = Once::new();
    BUILT.call_once(|| run_script("dist"));
    checkout().join("target/dist/bin/bulkhead")
}

fn run_script(name: &str) {
    outside_cargo(checkout().join("scripts").join(name)).text();
}
