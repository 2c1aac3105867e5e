//! Formats results as text for people.
//!
//! A view only returns a string. `Output::show` chooses between that string and JSON, and escapes it.

pub mod components;
pub mod containers;
pub mod dependencies;
pub mod format;
pub mod jobs;
pub mod logs;
