//! What the black-box tests share: the built binaries, daemons that they own, and C fixtures.
#![allow(missing_docs)]

mod built;
mod command;
mod daemon;
mod gateway;
mod native;
pub mod postgres;
pub mod process;
mod stage;
pub mod web;

pub use built::{built, checkout, node_example, plugin, sqlite};
pub use command::{Failure, Run, bulkhead, bulkhead_release};
pub use daemon::Daemon;
pub use gateway::{Ask, Gateway};
pub use native::Folder;
pub use stage::stage;

use std::time::{Duration, Instant};

/// The Rust in the docs compiles.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/applications.md")]
#[doc = include_str!("../../docs/plugins.md")]
#[doc = include_str!("../../docs/testing.md")]
pub struct Docs;

/// The examples on the crates' front pages run, on built plugins and a daemon that [`stage`] sets up.
#[cfg(doctest)]
#[doc = include_str!("../../protocol/api/src/overview.md")]
#[doc = include_str!("../../sdk/client/src/overview.md")]
#[doc = include_str!("../../sdk/testkit/src/overview.md")]
#[doc = include_str!("../../supervisor/engine/src/overview.md")]
#[doc = include_str!("../../supervisor/jobs/src/overview.md")]
#[doc = include_str!("../../supervisor/web/src/overview.md")]
pub struct Overviews;

/// Only a broken test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
