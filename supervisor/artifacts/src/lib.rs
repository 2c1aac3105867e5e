//! Finds artifacts, copies them into a store, and decides a container's dependency set.
//!
//! This crate is a part of `bulkhead-supervisor`. Apart from [`Coordinate`] and [`Resolver`], which that crate
//! re-exports, it may change with any release. Its functions block on the file system and the network.
//!
//! An *artifact* is a module or a dependency: a shared library, a program, an archive or a folder. A user names one by
//! a *reference*, which is a path, a coordinate or a file name. From there it takes four steps to a running process,
//! of which [`Catalog`] drives the first three:
//!
//! 1. [`Repositories`] finds the *original*, the file that the reference stands for, downloading it if necessary.
//! 2. The original is copied into the [`Store`], and the copy is checked. The result is an [`Artifact`].
//! 3. A module and its dependencies form a [`DependencySet`], which has one version of each.
//! 4. A [`Layout`] links the store's files under the names and folders that the dynamic loader expects.
//!
//! ```
//! let coordinate: bulkhead_artifacts::Coordinate = "org.example:resize:so:2.1".parse()?;
//! assert_eq!(coordinate.version(), "2.1");
//! # Ok::<(), bulkhead_api::Error>(())
//! ```

mod archive;
mod artifact;
mod authoring;
mod catalog;
mod conflicts;
mod container_id;
mod coordinate;
mod declarations;
mod dependency_set;
mod digest;
pub mod disk;
mod elf;
mod file_kind;
mod file_name;
mod import;
mod layout;
mod limits;
pub mod list;
mod original;
mod paths;
mod properties;
mod remote;
mod repositories;
mod scratch;
mod search;
mod setting_value;
mod siblings;
mod snapshot_builds;
mod store;
mod symbols;
#[cfg(test)]
mod test_support;
pub mod text_file;
mod unpacked;
mod variables;
mod version;

pub use artifact::Artifact;
pub use authoring::PackOptions;
pub use catalog::Catalog;
pub use container_id::automatic_id;
pub use coordinate::Coordinate;
pub use declarations::Declarations;
pub use dependency_set::DependencySet;
pub use layout::{Executable, Layout, PlacedArtifact, PlacedLibrary};
pub use remote::{Credentials, MavenSettings};
pub use repositories::{Repositories, Resolver};
pub use scratch::{ScratchFolder, remove_tree};
pub use search::{RepositorySpec, SearchOptions, maven_repositories};
pub use store::{HoldAllGuard, Store};
pub use symbols::functions_at;
pub use variables::expand_variables;
