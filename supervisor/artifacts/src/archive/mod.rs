//! Zip archives, which include jars and wheels.
//!
//! A folder that is given as an artifact is packed into an archive too. So every artifact is one file with one
//! checksum, and the rest of the crate need not handle folders.
//!
//! Throughout this module, `archive_name` is what error messages call the archive, and an *entry* is a path inside it.

mod contents;
mod limits;
mod listing;
mod manifest;
mod pack;
mod unpack;
mod wheel;

pub use contents::{ArchiveContents, ArchivedLibrary};
pub use manifest::MANIFEST;
pub use pack::pack;
pub use unpack::{read_text, unpack};
pub use wheel::Wheel;

/// The folder in which an archive may carry a Maven repository with its own dependencies.
pub const NESTED_REPOSITORY: &str = "MAVEN-INF/repository";
