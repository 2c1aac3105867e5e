//! Finds the latest build of a snapshot.
//!
//! In a remote repository, a snapshot's file has the time and number of its build in place of `SNAPSHOT`. The
//! `maven-metadata.xml` in its folder says which build is the latest.

use super::xml::{self, child_text, elements};
use crate::coordinate::{Coordinate, SnapshotBuild};
use roxmltree::{Document, Node};

/// Turns a name such as `a-1.0-SNAPSHOT.so` into `a-1.0-20240101.120000-3.so`, if the metadata names a build.
pub fn timestamped_name(metadata: &str, coordinate: &Coordinate, plain_name: &str) -> Option<String> {
    let document = xml::parse(metadata).ok()?;
    let suffix = plain_name.strip_prefix(&format!("{}-{}", coordinate.artifact(), coordinate.version()))?;
    let version = version_of_file(&document, suffix).or_else(|| version_of_latest_build(&document, coordinate))?;
    Some(format!("{}-{version}{suffix}", coordinate.artifact()))
}

/// The latest version that the metadata lists for the file with this classifier and extension, such as `-arm.so`.
fn version_of_file(metadata: &Document, suffix: &str) -> Option<String> {
    let files = elements(metadata.root(), "snapshotVersion").filter(|file| suffix_of(*file).as_deref() == Some(suffix));
    let versions = files.filter_map(|file| child_text(file, "value"));
    versions.max_by_key(|version| SnapshotBuild::split(version).map(|(_, build)| build))
}

fn suffix_of(file: Node) -> Option<String> {
    let extension = child_text(file, "extension")?;
    match child_text(file, "classifier").filter(|classifier| !classifier.is_empty()) {
        Some(classifier) => Some(format!("-{classifier}.{extension}")),
        None => Some(format!(".{extension}")),
    }
}

/// The fallback for metadata that does not list the file, and only gives the time and number of the latest build.
fn version_of_latest_build(metadata: &Document, coordinate: &Coordinate) -> Option<String> {
    let build = elements(metadata.root(), "snapshot").next()?;
    let prefix = coordinate.version().strip_suffix("SNAPSHOT")?;
    let timestamp = child_text(build, "timestamp")?;
    let number = child_text(build, "buildNumber")?;
    Some(format!("{prefix}{timestamp}-{number}"))
}
