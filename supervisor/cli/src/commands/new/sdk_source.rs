//! Decides where a new plugin crate gets Bulkhead's SDK.
//!
//! The SDK should match this program, so by default it comes from wherever this program came from.

use bulkhead_api::{ErrorKind, Result};
use serde_json::json;
use std::fs;
use std::path::{Path, PathBuf};

pub enum SdkSource {
    /// The root of Bulkhead's source tree.
    Folder(PathBuf),
    Git {
        url: String,
        commit: Option<String>,
    },
    Registry,
}

impl SdkSource {
    /// The source that `--sdk` names: a git URL or a folder.
    pub fn from_argument(argument: String) -> Result<Self> {
        if argument.contains("://") {
            return Ok(Self::Git { url: argument, commit: None });
        }
        Self::from_folder(Path::new(&argument)).ok_or_else(|| {
            let message = format!("{argument} has no sdk/plugin; give Bulkhead's source folder or its git URL");
            ErrorKind::NotFound.error(message)
        })
    }

    /// The first of these that exists: the source shipped in the release, the commit that this program was installed
    /// from, the folder that it was built in, and the registry.
    pub fn detect() -> Self {
        if let Some(prefix) = installation_prefix() {
            if let Some(source) = Self::from_folder(&prefix.join("source")) {
                return source;
            }
            if let Some(source) = Self::from_cargo_install(&prefix) {
                return source;
            }
        }
        let build_root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
        Self::from_folder(&build_root).unwrap_or(Self::Registry)
    }

    /// Returns `None` unless `root` holds Bulkhead's source.
    fn from_folder(root: &Path) -> Option<Self> {
        let root = root.canonicalize().ok()?;
        let has_sdk = root.join("sdk/plugin/Cargo.toml").is_file();
        has_sdk.then_some(Self::Folder(root))
    }

    /// Reads the URL and the commit that `cargo install --git` recorded. The checkout that it built is not used,
    /// because that is in a cache, which cargo may empty.
    fn from_cargo_install(prefix: &Path) -> Option<Self> {
        // A key has the form `NAME VERSION (git+URL?QUERY#COMMIT)`, where the query is optional.
        const KEY_PREFIX: &str = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"), " (git+");

        let contents = fs::read(prefix.join(".crates2.json")).ok()?;
        let metadata: serde_json::Value = serde_json::from_slice(&contents).ok()?;
        let installs = metadata["installs"].as_object()?;
        let source = installs.keys().find_map(|key| key.strip_prefix(KEY_PREFIX))?;
        let (url_and_query, commit) = source.strip_suffix(')')?.rsplit_once('#')?;
        let url = url_and_query.split('?').next()?;
        Some(Self::Git { url: url.to_owned(), commit: Some(commit.to_owned()) })
    }

    /// The value in `Cargo.toml` for a dependency on the crate at `crate_path` in Bulkhead's source.
    pub fn cargo_dependency(&self, crate_path: &str) -> String {
        match self {
            Self::Folder(root) => format!("{{ path = {} }}", toml_string(&root.join(crate_path).to_string_lossy())),
            Self::Git { url, commit: None } => format!("{{ git = {} }}", toml_string(url)),
            Self::Git { url, commit: Some(commit) } => {
                format!("{{ git = {}, rev = {} }}", toml_string(url), toml_string(commit))
            }
            Self::Registry => toml_string(env!("CARGO_PKG_VERSION")),
        }
    }
}

/// The folder above the one that holds this program, as in `PREFIX/bin/bulkhead`.
fn installation_prefix() -> Option<PathBuf> {
    let executable = std::env::current_exe().ok()?;
    Some(executable.parent()?.parent()?.to_owned())
}

/// Quotes and escapes text. A JSON string is also a TOML string.
fn toml_string(text: &str) -> String {
    json!(text).to_string()
}
