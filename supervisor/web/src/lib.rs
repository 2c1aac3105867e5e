// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod access;
mod admission;
mod api;
mod body_reader;
mod connections;
mod extractors;
mod failure;
mod fair_quota;
mod gateway;
mod health;
mod limits;
mod metrics;
mod openapi;
mod pages;
mod router;
mod security_headers;
mod state;
mod tokens;

pub use access::Reach;
pub use gateway::{Gateway, Port};
#[doc(hidden)]
pub use tokens::TOKEN_FILE;
