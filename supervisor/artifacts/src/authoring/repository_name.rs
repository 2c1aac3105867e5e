//! Chooses the file name that an artifact gets in a repository.
//!
//! A coordinate with no type allows several extensions, and the one that is chosen must match the file's contents.

use crate::artifact::{Artifact, Content};
use crate::coordinate::Coordinate;
use crate::file_name::have_same_extension;
use bulkhead_api::{ErrorKind, Result};

/// Returns one of the coordinate's file names, preferring the extension that the original has.
pub fn name_in_repository(artifact: &Artifact, coordinate: &Coordinate) -> Result<String> {
    let mut names = coordinate.file_names();
    names.retain(|name| extension_suits(name, &artifact.content));
    let with_same_extension = names.iter().find(|name| have_same_extension(name, &artifact.source));
    if let Some(name) = with_same_extension.or(names.last()) {
        return Ok(name.clone());
    }

    let remedy = match artifact.content {
        Content::Program { .. } => "give the type `exe`, or `bulkhead pack` it first",
        Content::Library { .. } | Content::Archive(_) => "leave the type out",
    };
    Err(ErrorKind::Invalid.error(format!("{} is not of the type that {coordinate} names; {remedy}", artifact.source)))
}

fn extension_suits(name: &str, content: &Content) -> bool {
    match content {
        Content::Library { .. } => name.ends_with(".so"),
        Content::Program { .. } => name.ends_with(".exe"),
        Content::Archive(_) => ![".so", ".exe", ".pom"].iter().any(|extension| name.ends_with(extension)),
    }
}
