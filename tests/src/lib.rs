//! What the black-box tests share: the built binaries, daemons and servers that one test owns, and libraries
//! compiled from C.
//!
//! Each test has its own [`Folder`], and its own [`Daemon`] if it needs one, so tests run in parallel. The helpers
//! panic instead of returning errors, since any error fails the test. The tests themselves are in `cases/`.
#![allow(missing_docs)]

mod built;
mod command;
mod daemon;
mod failure;
mod folder;
mod gateway;
pub mod postgres;
pub mod process;
mod run;
mod stage;
mod wait;
pub mod web;

pub use built::{built, checkout, node_example, plugin, sqlite};
pub use command::{bulkhead, bulkhead_release};
pub use daemon::Daemon;
pub use failure::{Failure, assert_has};
pub use folder::Folder;
pub use gateway::{Gateway, SendRequest};
pub use run::Run;
pub use stage::stage;
pub use wait::{WAIT_LIMIT, wait_for, wait_until, wait_until_async};

/// Makes doctests of the Rust examples in the docs, to check that they compile.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/applications.md")]
#[doc = include_str!("../../docs/plugins.md")]
#[doc = include_str!("../../docs/testing.md")]
pub struct Docs;

/// Makes doctests of the examples on the crates' front pages. They run on the plugins and the daemon that
/// [`stage`] sets up.
#[cfg(doctest)]
#[doc = include_str!("../../protocol/api/src/overview.md")]
#[doc = include_str!("../../sdk/client/src/overview.md")]
#[doc = include_str!("../../sdk/testkit/src/overview.md")]
#[doc = include_str!("../../supervisor/engine/src/overview.md")]
#[doc = include_str!("../../supervisor/jobs/src/overview.md")]
#[doc = include_str!("../../supervisor/web/src/overview.md")]
pub struct Overviews;
