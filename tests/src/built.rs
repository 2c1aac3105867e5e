//! The workspace's binaries and plugins, which `cargo test` does not build by itself.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

pub fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned();
    let mut cargo = Command::new(env!("CARGO"));
    // With all targets, features are resolved as for `cargo test`, and nothing is built twice.
    cargo.args(["build", "--quiet", "--workspace", "--all-targets"]).current_dir(checkout());
    cargo.args(folder.ends_with("release").then_some("--release"));
    // What cargo tells a test about its own package would make build scripts run again.
    for (name, _) in std::env::vars_os() {
        let about_this_package =
            ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix));
        if about_this_package {
            cargo.env_remove(name);
        }
    }
    assert!(cargo.status().unwrap().success(), "the workspace does not build");
    folder
});

/// A file in the build folder.
pub fn built(name: &str) -> String {
    FOLDER.join(name).into_os_string().into_string().unwrap()
}

/// The library of one of the workspace's plugins.
pub fn plugin(name: &str) -> String {
    built(&format!("lib{name}.so"))
}
