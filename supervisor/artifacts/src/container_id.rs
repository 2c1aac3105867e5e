//! Derives a container's id from its module, so that users need not choose one.

use crate::artifact::Artifact;
use crate::file_name;

/// The id for a container of this module that was given none. It leaves out the module's version.
pub fn automatic_id(module: &Artifact) -> String {
    let name = match &module.coordinate {
        Some(coordinate) => coordinate.artifact(),
        None => file_name::split(module.file_name()).name,
    };
    let is_allowed = |c: char| c.is_alphanumeric() || matches!(c, '.' | '_' | '-');
    let id = name.replace(|c| !is_allowed(c), "-");
    id.trim_start_matches(['.', '-']).to_owned()
}
