//! Finds artifacts, copies them into a store, and decides a container's dependency set.
//!
//! This crate is a part of `bulkhead-supervisor`, and its items may change with any release. All
//! of it blocks on the file system.
//!
//! ```
//! let coordinate: bulkhead_artifacts::Coordinate = "org.example:resize:so:2.1".parse()?;
//! assert_eq!(coordinate.version(), "2.1");
//! # Ok::<(), bulkhead_api::Error>(())
//! ```

mod artifact;
mod catalog;
mod conflicts;
mod coordinate;
pub mod disk;
mod elf;
mod import;
mod layout;
mod locate;
mod naming;
mod set;
mod store;
mod version;

pub use artifact::Artifact;
pub use catalog::Catalog;
pub use coordinate::Coordinate;
pub use layout::{Layout, PlacedLibrary};
pub use locate::Repositories;
pub use naming::automatic_id;
pub use set::DependencySet;
pub use store::{Everything, Store};

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
