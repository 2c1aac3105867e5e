//! Views of dependencies, for `bulkhead deps`.

use super::format::{NONE, list, table};
use bulkhead_api::ArtifactInfo;
use bulkhead_artifacts::list::Listed;

/// How many hexadecimal digits of a SHA-256 are shown.
const SHORT_DIGEST_DIGITS: usize = 12;

/// The dependencies that a container runs with.
pub fn resolved(dependencies: &[ArtifactInfo]) -> String {
    if dependencies.is_empty() {
        return "It has no dependencies. `bulkhead deps add ID ARTIFACT` adds one.".to_owned();
    }
    let row = |artifact: &ArtifactInfo| {
        let kind = if artifact.dynamic { "dynamic" } else { "static" };
        let source = if artifact.source == artifact.name { NONE } else { &artifact.source };
        [
            artifact.name.clone(),
            kind.to_owned(),
            artifact.sha256.chars().take(SHORT_DIGEST_DIGITS).collect(),
            list(&artifact.displaced),
            source.to_owned(),
        ]
    };
    table(["DEPENDENCY", "KIND", "SHA-256", "DISPLACED", "FROM"], dependencies.iter().map(row))
}

/// The entries of a dependency list.
pub fn listed(entries: &[Listed]) -> String {
    if entries.is_empty() {
        return "It lists no dependencies.".to_owned();
    }
    let row = |entry: &Listed| [entry.coordinate.to_string(), list(&entry.displaced)];
    table(["DEPENDENCY", "DISPLACED"], entries.iter().map(row))
}
