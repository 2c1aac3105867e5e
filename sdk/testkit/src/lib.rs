// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod cargo;
#[cfg(feature = "components")]
pub mod components;
mod credentials;
mod environment;
#[cfg(feature = "http")]
pub mod http;
mod plugin;
mod report;
mod resolver;
mod runtime;
mod setup;

pub use bulkhead_api::{Bytes, Callbacks, Container, Error, ErrorKind, Fault, Operations, Result};
pub use cargo::built;
#[doc(hidden)]
pub use cargo::outside_cargo;
pub use credentials::{Credentials, credentials, credentials_from};
pub use environment::Environment;
pub use plugin::TestPlugin;
pub use runtime::block_on;
pub use serde_json::{Value, json};
pub use setup::Setup;

/// Builds the crate that this is written in, and returns its [`Setup`].
#[macro_export]
macro_rules! plugin {
    () => {
        $crate::Setup::of_package(env!("CARGO_PKG_NAME"), env!("CARGO_MANIFEST_DIR"))
    };
}
