//! The commands for a plugin's author: `bulkhead pack` and `bulkhead install`.
//!
//! Both import their inputs through a [`Catalog`](crate::Catalog), so they reject the same files that a supervisor
//! would reject, before those are shipped.

mod install;
mod pack;
mod repository_name;
mod staging;

pub use pack::PackOptions;
