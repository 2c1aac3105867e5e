//! Finds the latest build of a snapshot in a folder repository, into which `mvn deploy` has put several.

use crate::coordinate::{Coordinate, SnapshotBuild};
use std::path::{Path, PathBuf};

/// The file in `folder` that is the latest build of `plain_name`, such as `a-1.0-SNAPSHOT.so`.
pub fn latest_in_folder(folder: &Path, coordinate: &Coordinate, plain_name: &str) -> Option<PathBuf> {
    let version_prefix = coordinate.version().strip_suffix("SNAPSHOT")?;
    let name_prefix = format!("{}-", coordinate.artifact());
    let name_suffix = plain_name.strip_prefix(&name_prefix)?.strip_prefix(coordinate.version())?;
    let build_of = |name: &str| {
        let (prefix, build) = SnapshotBuild::split(name.strip_prefix(&name_prefix)?.strip_suffix(name_suffix)?)?;
        (prefix == version_prefix).then_some(build)
    };

    let entries = std::fs::read_dir(folder).ok()?.flatten();
    let builds = entries.filter_map(|entry| Some((build_of(entry.file_name().to_str()?)?, entry.path())));
    builds.max().map(|(_, path)| path)
}
