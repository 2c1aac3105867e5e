//! Write a Bulkhead plugin in plain Rust. Build the crate as a `cdylib`.
//!
//! ```
//! use bulkhead_sdk::{Call, Plugin, Result};
//!
//! #[derive(serde::Deserialize)]
//! struct Person {
//!     name: String,
//! }
//!
//! fn greet(_: &Call, person: Person) -> Result<String> {
//!     Ok(format!("Hello, {}!", person.name))
//! }
//!
//! fn start() -> Result<Plugin> {
//!     Ok(Plugin::new().action("greet", greet))
//! }
//!
//! bulkhead_sdk::export!(start);
//! # fn main() -> Result<()> { start().map(drop) }
//! ```
//!
//! Handlers run concurrently, on any thread, and may block. A panic fails its call
//! and leaves the process running. What the plugin prints, and its [`tracing`] events, go to the
//! container's log.

mod action;
mod call;
#[cfg(feature = "components")]
pub mod components;
mod error;
#[doc(hidden)]
pub mod export;
mod host;
mod json;
mod logging;
mod panics;
mod plugin;
mod provider;
mod redaction;
mod resource;

pub use action::Action;
pub use call::{Call, Items};
pub use error::{Error, Result};
pub use host::{symbol, symbol_in};
pub use plugin::Plugin;
pub use provider::{Provider, Providers, providers};
pub use resource::{resource, resources};
pub use tracing;
