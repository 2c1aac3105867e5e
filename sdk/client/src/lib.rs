// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod connection;
mod remote;

pub use bulkhead_api::*;

use remote::Remote;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A daemon's [`Operations`], to which it dereferences. Clones share one connection.
///
/// While the daemon is down, operations fail with `unavailable`. Once it is back, the client and
/// its [`Container`] handles work again. A call that the daemon's death cuts is never sent twice.
#[derive(Clone, Debug)]
pub struct Client(Operations);

impl Client {
    /// Connects to the daemon whose home folder this is.
    pub async fn connect(home: impl AsRef<Path>) -> Result<Self> {
        let remote = Remote::new(home.as_ref())?;
        remote.connection().await?;
        Ok(Self(Operations::new(Arc::new(remote))))
    }

    /// The home that the `bulkhead` command uses unless it is given one: `BULKHEAD_HOME`, or else
    /// `$XDG_STATE_HOME/bulkhead`, or else `~/.local/state/bulkhead`.
    pub fn default_home() -> Result<PathBuf> {
        places::default_home()
    }
}

impl std::ops::Deref for Client {
    type Target = Operations;

    fn deref(&self) -> &Operations {
        &self.0
    }
}
