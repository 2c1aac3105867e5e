//! Upgrades a configuration that was written for an older version of a plugin.
//!
//! A component has a version, and so has each [`Part`] that several components share. Migrations work on the flat
//! form, because an old configuration does not fit the current struct.

use super::keys::{FlatMap, VERSION_KEY};
use crate::{Error, Result};
use std::collections::BTreeMap;

/// The declared parts of a family, by name.
pub type Parts = BTreeMap<String, Part>;

/// A part of a configuration that has its own version. Its struct names it with
/// `#[schemars(extend("x-part" = "NAME"))]`.
#[derive(Clone, Copy)]
#[must_use]
pub struct Part {
    pub(super) kind: &'static str,
    pub(super) migration: Migration,
}

impl Part {
    /// A part that says how to connect to a system. Its version is 1.
    pub fn datastore() -> Self {
        Self { kind: "datastore", migration: Migration { version: 1, migrate: |_, _| Ok(()) } }
    }

    /// A part that says which data to use in a system. Its version is 1.
    pub fn dataset() -> Self {
        Self { kind: "dataset", ..Self::datastore() }
    }

    /// Sets its current version, and the function that upgrades an older one. The function receives the older
    /// version's number, and the part's keys without their prefix.
    pub fn version(self, version: u32, migrate: fn(u32, &mut FlatMap) -> Result<()>) -> Self {
        Self { migration: Migration { version, migrate }, ..self }
    }
}

/// The current version of a component or a part, and the author's function that upgrades older ones.
#[derive(Clone, Copy)]
pub struct Migration {
    pub version: u32,
    pub migrate: fn(u32, &mut FlatMap) -> Result<()>,
}

impl Migration {
    /// Upgrades the keys that begin with `prefix`. If they state no version, they are taken to be current.
    pub fn apply(self, flat: &mut FlatMap, prefix: &str) -> Result<()> {
        let current = self.version;
        let key = format!("{prefix}{VERSION_KEY}");
        let Some(stated) = flat.remove(&key) else { return Ok(()) };
        let Ok(stated) = stated.trim().parse::<u32>() else {
            return Err(Error::invalid(format!("`{key}` must be a whole number")));
        };
        if stated > current {
            return Err(Error::invalid(format!(
                "`{key}` is {stated}, and this plugin knows versions up to {current}; upgrade the plugin"
            )));
        }
        if stated < current {
            let mut unprefixed = FlatMap::new();
            for (key, value) in flat.extract_if(.., |key, _| key.starts_with(prefix)) {
                unprefixed.insert(key[prefix.len()..].to_owned(), value);
            }
            (self.migrate)(stated, &mut unprefixed)?;
            for (key, value) in unprefixed {
                flat.insert(format!("{prefix}{key}"), value);
            }
        }
        flat.insert(key, current.to_string());
        Ok(())
    }
}
