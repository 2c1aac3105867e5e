//! Finds the files that a build produced, in cargo's JSON messages.
//!
//! Asking cargo is more reliable than guessing a path, which depends on the profile, the target and cargo's settings.

use cargo_metadata::{Artifact, Message, PackageId};
use std::collections::HashMap;

/// The path of each package's `cdylib` or else of its binary, by package name.
pub fn module_paths(stdout: &str) -> HashMap<String, String> {
    let mut binaries = HashMap::new();
    let mut libraries = HashMap::new();
    for message in Message::parse_stream(stdout.as_bytes()) {
        let Ok(Message::CompilerArtifact(artifact)) = message else { continue };
        if !is_module(&artifact) {
            continue;
        }
        let Some(package) = package_name(&artifact.package_id) else { continue };
        if let Some(executable) = &artifact.executable {
            binaries.insert(package.to_owned(), executable.to_string());
        } else if let Some(library) = artifact.filenames.iter().find(|file| file.as_str().ends_with(".so")) {
            libraries.insert(package.to_owned(), library.to_string());
        }
    }
    // If a package has both, its library replaces its binary.
    let mut paths = binaries;
    paths.extend(libraries);
    paths
}

fn is_module(artifact: &Artifact) -> bool {
    !artifact.profile.test && (artifact.target.is_cdylib() || artifact.target.is_bin())
}

/// `cargo_metadata` treats an id as opaque, and an artifact has no other field with its package's name. An id is
/// `URL#NAME@VERSION`, or `URL#VERSION` if the name is the last segment of the URL's path.
fn package_name(id: &PackageId) -> Option<&str> {
    let (url, fragment) = id.repr.rsplit_once('#')?;
    if let Some((name, _version)) = fragment.split_once('@') {
        return Some(name);
    }
    let url_without_query = url.split('?').next()?;
    url_without_query.rsplit('/').next()
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn artifact(package_id: &str, kind: &str, file: &str, is_test: bool) -> String {
        let message = json!({
            "reason": "compiler-artifact",
            "package_id": package_id,
            "target": { "name": "target", "kind": [kind], "src_path": "/src/lib.rs", "edition": "2024" },
            "profile": { "opt_level": "0", "debug_assertions": true, "overflow_checks": true, "test": is_test },
            "features": [],
            "filenames": [file],
            "executable": (kind == "bin").then_some(file),
            "fresh": true,
        });
        message.to_string()
    }

    #[test]
    fn a_package_gives_its_cdylib_or_else_its_binary() {
        let lines = [
            artifact("path+file:///folder#both@1.0.0", "cdylib", "/libboth.so", false),
            artifact("path+file:///folder#both@1.0.0", "bin", "/both", false),
            artifact("git+https://example.org/tool?branch=main#1.0.0", "bin", "/tool", false),
            artifact("path+file:///tested#1.0.0", "bin", "/tested", true),
            artifact("path+file:///derive#1.0.0", "proc-macro", "/libderive.so", false),
            "a line that is not JSON".to_owned(),
        ];
        let paths = module_paths(&lines.join("\n"));
        assert_eq!(json!(paths), json!({ "both": "/libboth.so", "tool": "/tool" }));
    }
}
