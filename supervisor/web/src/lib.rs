// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod access;
mod api;
mod bodies;
mod connections;
mod crowding;
mod failure;
mod gateway;
mod metrics;
mod openapi;
mod pages;
mod requests;
mod router;
mod shares;
mod tokens;

pub use gateway::{Gateway, Port, Reach};
#[doc(hidden)]
pub use tokens::TOKEN_FILE;

use std::time::Duration;

/// How long a client may take over a request's head, stall in its body, or leave an answer unread.
const PATIENCE: Duration = Duration::from_secs(15);
